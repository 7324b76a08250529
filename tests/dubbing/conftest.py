import pytest

from tests.dubbing.location import on_location, speech, take_of


@pytest.fixture(scope="session")
def take(tmp_path_factory):
    return take_of(tmp_path_factory.mktemp("take"), on_location(speech(14)))
