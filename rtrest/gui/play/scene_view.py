"""The scene from above: the head as the tracker turns it, and sources that can be dragged."""

import math
from collections.abc import Mapping

from PyQt6.QtCore import QPointF, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QColor, QKeyEvent, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from PyQt6.QtWidgets import QSizePolicy, QWidget

from rtrest.core.channel_layout import LFE, UNUSED, Layout, directions_deg
from rtrest.plots.canvas import BLUE, GREY, SLATE, tint
from rtrest.reverb.source import Placement, Pose

RINGS_M = (1, 2, 5, 10)
# The radius grows with the logarithm of 1 + distance, so that near sources have room too.
MIN_DISTANCE_M, MAX_DISTANCE_M = 0.3, 10.0
SOURCE_PX, HEAD_PX, MARGIN_PX = 13, 17, 30
STEP_DEG, STEP_RATIO = 5.0, 1.12
CENTRED = Qt.AlignmentFlag.AlignCenter


class SceneView(QWidget):
    """Draws what `show_scene` gives it, with ahead at the top, and signals the user's moves."""

    picked = pyqtSignal(int, arguments=["source"])
    moved = pyqtSignal(int, float, float, arguments=["source", "azimuth_deg", "distance_m"])

    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("The scene from above")
        self.setAccessibleDescription("The arrow keys move the chosen source")
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self._sources: Mapping[int, tuple[str, Placement]] = {}
        self._layouts: Mapping[int, Layout] = {}
        self.head, self._chosen, self._dragged = Pose(), -1, -1

    def show_scene(
        self,
        sources: Mapping[int, tuple[str, Placement]],
        head: Pose,
        chosen: int,
        layouts: Mapping[int, Layout],
    ) -> None:
        """Show named sources, of which those in `layouts` have loudspeakers."""
        if (sources, head, chosen, layouts) != (
            self._sources,
            self.head,
            self._chosen,
            self._layouts,
        ):
            self._sources, self.head, self._chosen, self._layouts = sources, head, chosen, layouts
            self.update()

    def point_at(self, azimuth_deg: float, distance_m: float) -> QPointF:
        radius_px, angle = self._radius_px(distance_m), math.radians(azimuth_deg)
        return QRectF(self.rect()).center() - QPointF(math.sin(angle), math.cos(angle)) * radius_px

    def point_of(self, source: int) -> QPointF:
        placement = self._sources[source][1]
        return self._point_for(placement, *place_of(placement))

    def speaker_points(self, source: int) -> list[QPointF]:
        placement, layout = self._sources[source][1], self._layouts.get(source, ())
        azimuth_deg, distance_m = place_of(placement)
        return [
            self._point_for(placement, azimuth_deg + own_deg, distance_m)
            for name, (own_deg, _) in zip(layout, directions_deg(layout), strict=True)
            if name not in (LFE, UNUSED)
        ]

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event:
            offsets = {index: self.point_of(index) - event.position() for index in self._sources}
            near = [n for n, d in offsets.items() if math.hypot(d.x(), d.y()) < 1.4 * SOURCE_PX]
            self._dragged = self._chosen if self._chosen in near else max(near, default=-1)
            if near:
                self.picked.emit(self._dragged)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event and self._dragged in self._sources:
            offset = QRectF(self.rect()).center() - event.position()
            share = min(math.hypot(offset.x(), offset.y()) / self._radius_px(MAX_DISTANCE_M), 1)
            distance_m = math.expm1(share * math.log1p(MAX_DISTANCE_M))
            azimuth_deg = math.degrees(math.atan2(offset.x(), offset.y()))
            turn_deg = self._turn_deg(self._sources[self._dragged][1])
            self._move(self._dragged, azimuth_deg - turn_deg, distance_m)

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        self._dragged = -1

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        steps: dict[int, tuple[float, float]] = {
            Qt.Key.Key_Left.value: (STEP_DEG, 1.0),
            Qt.Key.Key_Right.value: (-STEP_DEG, 1.0),
            Qt.Key.Key_Up.value: (0.0, STEP_RATIO),
            Qt.Key.Key_Down.value: (0.0, 1 / STEP_RATIO),
        }
        if event and event.key() in steps and self._chosen in self._sources:
            azimuth_deg, distance_m = place_of(self._sources[self._chosen][1])
            turn_deg, ratio = steps[event.key()]
            self._move(self._chosen, azimuth_deg + turn_deg, distance_m * ratio)
        else:
            super().keyPressEvent(event)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter, centre = QPainter(self), QRectF(self.rect()).center()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for distance_m in RINGS_M:
            is_outer = distance_m == RINGS_M[-1]
            painter.setPen(QColor(BLUE) if is_outer and self.hasFocus() else tint(GREY, 110))
            painter.drawEllipse(centre, self._radius_px(distance_m), self._radius_px(distance_m))
            painter.setPen(QColor(GREY))
            painter.drawText(self.point_at(180, distance_m) + QPointF(4, -4), f"{distance_m} m")
        painter.drawText(_box(self.point_at(0, MAX_DISTANCE_M) - QPointF(0, 12)), CENTRED, "Ahead")
        self._draw_head(painter)
        for index in sorted(self._sources, key=lambda index: index == self._chosen):
            self._draw_source(painter, index)

    def _draw_head(self, painter: QPainter) -> None:
        x, y, _ = self.head.position_m
        painter.save()
        painter.translate(self.point_at(math.degrees(math.atan2(y, x)), math.hypot(x, y)))
        painter.rotate(-self.head.yaw_deg)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(GREY))
        nose = (QPointF(-6, 3 - HEAD_PX), QPointF(0, -9 - HEAD_PX), QPointF(6, 3 - HEAD_PX))
        painter.drawPolygon(QPolygonF(nose))
        for side in (-1, 1):
            painter.drawEllipse(QPointF(side * (HEAD_PX - 1), 0), 4, 7)
        painter.drawEllipse(QPointF(), HEAD_PX - 2, HEAD_PX)
        painter.restore()

    def _draw_source(self, painter: QPainter, index: int) -> None:
        (name, source), point = self._sources[index], self.point_of(index)
        ink = self.palette().text().color()
        is_chosen = index == self._chosen
        painter.setPen(QPen(ink if is_chosen else QColor(SLATE), 2.5 if is_chosen else 1.5))
        painter.setBrush(self.palette().base() if source.muted else QColor(SLATE))
        for speaker in self.speaker_points(index):
            painter.drawRect(QRectF(speaker - QPointF(6, 6), speaker + QPointF(6, 6)))
        painter.drawEllipse(point, SOURCE_PX, SOURCE_PX)
        painter.setPen(ink if source.muted else QColor("white"))
        painter.drawText(_box(point), CENTRED, str(index + 1))
        painter.setPen(ink)
        words = painter.fontMetrics().elidedText(name, Qt.TextElideMode.ElideRight, 140)
        below = point + QPointF(0, SOURCE_PX + 11)
        painter.drawText(_box(below), CENTRED, f"{words} (muted)" if source.muted else words)

    def _turn_deg(self, source: Placement) -> float:
        return self.head.yaw_deg if source.head_fixed else 0.0

    def _point_for(self, source: Placement, azimuth_deg: float, distance_m: float) -> QPointF:
        return self.point_at(azimuth_deg + self._turn_deg(source), distance_m)

    def _move(self, source: int, azimuth_deg: float, distance_m: float) -> None:
        distance_m = min(max(distance_m, MIN_DISTANCE_M), MAX_DISTANCE_M)
        self.moved.emit(source, math.remainder(azimuth_deg, 360), distance_m)

    def _radius_px(self, distance_m: float) -> float:
        outer_px = max(min(self.width(), self.height()) / 2 - MARGIN_PX, 1)
        return outer_px * min(math.log1p(distance_m) / math.log1p(MAX_DISTANCE_M), 1)


def place_of(source: Placement) -> tuple[float, float]:
    """Return a source's azimuth in degrees, and its distance in metres."""
    times = source.distance if source.distance_m is None else 1.0
    return math.remainder(source.azimuth_deg, 360), times * math.hypot(*source.position_m)


def _box(centre: QPointF) -> QRectF:
    return QRectF(centre.x() - 110, centre.y() - 10, 220, 20)
