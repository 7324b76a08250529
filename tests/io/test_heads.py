"""A head's SOFA file gives the same directions and ears, however its geometry is written."""

import h5py
import numpy as np
import pytest
import sofar
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import rtrest
from rtrest import Estimate, RtrestError
from rtrest.io.responses import Choice, read_response
from rtrest.io.responses.sofa import read_head_responses

RATE, LENGTH = 48_000, 128
DEGREES = np.array([(az, el) for el in (-30, 0, 40) for az in range(0, 360, 30)], float)
AZIMUTHS, ELEVATIONS = np.radians(DEGREES).T
AHEAD, LEFT = np.cos(ELEVATIONS) * [np.cos(AZIMUTHS), np.sin(AZIMUTHS)]
DIRECTIONS = np.column_stack([AHEAD, LEFT, np.sin(ELEVATIONS)])
ITDS = np.round(32 * LEFT).astype(int)  # the left ear's lead, in samples


def ears(shadow=0.4, flight=20, length=LENGTH):
    """Return head responses with a pulse in each ear, and an echo that encodes the elevation."""
    responses = np.zeros((len(LEFT), 2, length))
    for row, (itd, left, up) in enumerate(zip(ITDS, LEFT, DIRECTIONS[:, 2], strict=True)):
        for ear, side in enumerate((1, -1)):
            start = np.broadcast_to(flight, len(LEFT))[row] + max(-side * itd, 0)
            responses[row, ear, [start, start + 5]] = np.array([1, up / 3]) * (
                1 + side * shadow * left
            )
    return responses


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("heads") / "head.sofa"

    def write(kind="FIR", types=(), **variables):
        plain = {"SourcePosition": 1.5 * DIRECTIONS, "Data_SamplingRate": [RATE]}
        plain |= {"Data_IR": ears()} if "Data_Real" not in variables else {}
        with h5py.File(path, "w") as file:
            file.attrs["DataType"] = kind
            for name, values in (plain | variables).items():
                file[name.replace("_", ".")] = values
                if not name.endswith("Up"):
                    file[name.replace("_", ".")].attrs["Type"] = dict(types).get(name, "cartesian")
        return path

    return write


def assert_plain(head, rows=slice(None)):
    """Check that each direction has its own responses, with the nearer ear's pulse at 0.5 ms."""
    turn = (head.positions[:, :2] - DEGREES[rows] + 180) % 360 - 180
    assert turn == pytest.approx(0 * turn, abs=1e-4)
    assert head.responses[..., :100] == pytest.approx(ears(flight=24)[rows, :, :100], abs=1e-5)


def spherical(vectors):
    x, y, z = np.transpose(vectors)
    angles = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return np.column_stack([*angles, np.linalg.norm(vectors, axis=1)])


def test_a_file_that_sofar_wrote(tmp_path):
    sofa = sofar.Sofa("SimpleFreeFieldHRIR")
    sofa.Data_IR, sofa.Data_SamplingRate = ears(flight=10), RATE
    sofa.SourcePosition = spherical(1.5 * DIRECTIONS)
    sofar.write_sofa(tmp_path / "a.sofa", sofa)
    assert_plain(head := read_head_responses(tmp_path / "a.sofa"))
    assert (head.sample_rate, head.warnings) == (RATE, ())
    assert head.positions[:, 2] == pytest.approx(1.5)


def sound(path):
    room = Estimate(rt60_s=0.2)
    return rtrest.match(room, RATE, azimuth_deg=60, elevation_deg=40, hrtf=path)


@pytest.fixture(scope="module")
def expected(write):
    return sound(write())


@given(
    seed=st.integers(0, 9999), moves=st.booleans(), kind=st.sampled_from(["cartesian", "spherical"])
)
def test_turning_and_moving_the_listener_does_not_change_the_sound(
    write, expected, seed, moves, kind
):
    rng = np.random.default_rng(seed)
    count = len(DIRECTIONS) if moves else 1
    turns, places = Rotation.from_quat(rng.normal(size=(count, 4))), rng.uniform(-3, 3, (count, 3))
    geometry = {
        "SourcePosition": places + turns.apply(1.5 * DIRECTIONS),
        "ListenerPosition": places,
        "ListenerView": turns.apply([2, 0, 0]),
        "ListenerUp": turns.apply([0, 0, 1]),
    }
    written = {name: spherical(v) if kind == "spherical" else v for name, v in geometry.items()}
    path = write(types=dict.fromkeys(geometry, kind), **written)
    assert_plain(read_head_responses(path))
    np.testing.assert_allclose(sound(path), expected, atol=1e-5)


def test_the_far_one_of_several_distances_is_taken(write):
    places = np.vstack([0.2 * DIRECTIONS, 1.5 * DIRECTIONS, 0.5 * DIRECTIONS])
    responses = np.vstack([5 * ears(shadow=0.9), ears(), 3 * ears(shadow=0.6)])
    assert_plain(read_head_responses(write(SourcePosition=places, Data_IR=responses)))


def test_flight_time_and_the_fall_with_distance_are_taken_off(write):
    distances_m = np.random.default_rng(0).permutation(np.linspace(1, 3, len(LEFT)))
    responses = ears(flight=(140 * distances_m).astype(int), length=512)
    responses *= 2 / distances_m[:, None, None]
    path = write(SourcePosition=distances_m[:, None] * DIRECTIONS, Data_IR=responses)
    assert_plain(read_head_responses(path))


def test_the_delays_are_put_back(write):
    delays = np.maximum(np.outer(ITDS, [-1, 1]), 0)
    rows = zip(ears().reshape(-1, LENGTH), delays.ravel(), strict=True)
    aligned = np.array([np.roll(row, -delay) for row, delay in rows]).reshape(-1, 2, LENGTH)
    assert_plain(read_head_responses(write(Data_IR=aligned, Data_Delay=delays + 300)))


@pytest.mark.parametrize("blank", [0, 1e-12, np.nan, 9.97e36])
def test_blank_rows_are_left_out(write, blank):
    responses = ears()
    responses[::3] = blank
    assert_plain(head := read_head_responses(write(Data_IR=responses)), np.arange(36) % 3 > 0)
    assert "12 of its 36 responses are blank" in head.warnings[0]
    with pytest.raises(RtrestError, match="silent"):
        read_head_responses(write(Data_IR=0 * responses))


@pytest.mark.parametrize(("kind", "axes"), [("FIR-E", (1, 2, 0)), ("FIRE", (1, 0, 2))])
def test_each_emitter_is_a_direction(write, kind, axes):
    """The array of loudspeakers faces left, so its own y points behind the listener."""
    path = write(
        kind,
        Data_IR=ears().transpose(axes)[None],
        SourcePosition=[[0, 0, 1.0]],
        SourceView=[[0, 1.0, 0]],
        EmitterPosition=(1.5 * DIRECTIONS - [0, 0, 1])[:, [1, 0, 2], None] * [[1], [-1], [1]],
    )
    assert_plain(read_head_responses(path))


@pytest.mark.parametrize("first_bin", [0, 1])
def test_transfer_functions(write, first_bin):
    spectra = np.fft.rfft(np.roll(ears(), -22, axis=2))[..., first_bin:]  # it wraps around
    hz = np.fft.rfftfreq(LENGTH, 1 / RATE)[first_bin:]
    path = write("TF", Data_Real=spectra.real, Data_Imag=spectra.imag, N=hz, Data_SamplingRate=[1])
    head = read_head_responses(path)
    assert head.sample_rate == RATE
    assert head.responses[..., :100] == pytest.approx(ears(flight=24)[..., :100], abs=0.002)
    stored, rate = read_response(str(path), Choice(measurement=4), 120)
    assert (stored.audio.T, rate) == (pytest.approx(np.roll(ears()[3], -22, 1), abs=0.002), RATE)


def test_swapped_ears_are_warned_of_unless_the_file_declares_them(write, caplog):
    read_head_responses(write(Data_IR=ears()[:, ::-1]))
    assert "Left and right look swapped" in caplog.text
    right_first = [[0, -0.09, 0], [0, 0.09, 0]]
    for responses in (ears()[:, ::-1], ears()):  # the second is a common mistake in the header
        head = read_head_responses(write(Data_IR=responses, ReceiverPosition=right_first))
        assert_plain(head)
        assert not head.warnings


def test_a_direction_far_from_all_that_were_measured_is_warned_of(write, caplog):
    mixer = rtrest.Mixer(hrtf=write())
    mixer.place(0, azimuth_deg=15, elevation_deg=10)
    assert not caplog.text
    mixer.place(0, azimuth_deg=0, elevation_deg=-80)
    assert "nearest measured direction is 50° from" in caplog.text


def test_very_many_directions_are_thinned(write):
    places = np.random.default_rng(0).normal(size=(400_000, 3))
    responses = np.zeros((len(places), 2, 8), np.float32)
    responses[..., 2] = 1
    head = read_head_responses(write(SourcePosition=places, Data_IR=responses))
    assert 5000 < len(head.positions) < 20_000
