"""A scene as napari's layers."""

from __future__ import annotations

from typing import Any

import napari
import numpy as np
from napari.layers import Image, Layer, Points, Shapes
from napari.utils.notifications import show_warning

from ..io.movies import Movie
from .contrast import contrast_of
from .crosses import Crosses
from .lazy import lazy_frames
from .pyramid import FINEST_NM
from .scene import Dye, Scene

_CROSS_PX = 2.0
_CROSS_COLOURS = {None: "cyan", "green": "lime"}  # the others are their dye's
_NO_FRAME = -1  # while there is no movie
_OURS = "smlm-adcg"  # in a layer's metadata


def open_window(scene: Scene) -> napari.Viewer:
    viewer = napari.Viewer(title="adcg view")
    for layer in _layers(scene, viewer):
        viewer.add_layer(layer)
    if scene.movies:
        viewer.dims.set_point(0, min(dye.crosses.start - 1 if dye.crosses else 0 for dye in scene.dyes))
        viewer.dims.rollable = (False, True, True)
    return viewer


def dropped_layers(scene: Scene) -> list[Layer]:
    for warning in scene.warnings:
        show_warning(warning)
    return _layers(scene, napari.current_viewer())


def _layers(scene: Scene, viewer: napari.Viewer | None) -> list[Layer]:
    layers = [_movie_layer(movie) for movie in scene.movies]
    layers += [_picture_layer(dye, scene) for dye in scene.dyes]
    if viewer is not None:  # crosses follow a slider
        layers += [_crosses_layer(dye, dye.crosses, viewer) for dye in scene.dyes if dye.crosses]
        viewer.layers.events.inserted.connect(_draw_in_camera_pixels)
    return layers


def _movie_layer(movie: Movie) -> Image:
    """Given its contrast, napari reads no more than the frame in view."""
    black, white, brightest = contrast_of(movie)
    layer = Image(
        lazy_frames(movie),
        name=f"{movie.name} movie",
        contrast_limits=(black, white),
        axis_labels=("t", "y", "x"),
        rgb=False,
        multiscale=False,
        blending="additive",
    )
    layer.contrast_limits_range = (min(black, 0), brightest)
    return layer


def _picture_layer(dye: Dye, scene: Scene) -> Image:
    box, z_range = dye.picture.box, dye.picture.z_range_nm
    scale = FINEST_NM / scene.pixel_nm
    corner = np.array([box.y, box.x]) / scene.pixel_nm - 0.5
    return Image(
        dye.picture.levels(),
        name=f"{dye.name} picture" + (f", z {z_range[0]:g}..{z_range[1]:g} nm" if z_range else ""),
        rgb=True,
        multiscale=True,
        scale=(scale, scale),
        translate=corner + scale / 2,  # of the first pixel's centre
        contrast_limits=(0, 255),
        interpolation2d="linear",
        blending="additive",
        opacity=0.5 if scene.movies else 1.0,
    )


def _crosses_layer(dye: Dye, crosses: Crosses, viewer: napari.Viewer) -> Points:
    """It holds one frame's rows at a time: millions of points would cost napari gigabytes."""
    colour = _CROSS_COLOURS.get(dye.colour, dye.colour)
    layer = Points(ndim=2, name=f"{dye.name} crosses", metadata={_OURS: None})
    layer.current_symbol, layer.current_size, layer.current_border_width = "cross", _CROSS_PX, 0.04
    layer.current_face_color, layer.current_border_color = colour, "black"
    layer.canvas_size_limits = (7, 17)

    def follow(_event: Any = None) -> None:
        frame = round(viewer.dims.point[-3]) + 1 if viewer.dims.ndim > 2 else _NO_FRAME
        if frame == layer.metadata[_OURS]:
            return
        layer.metadata[_OURS] = frame
        layer.data, layer.features = crosses.in_frame(frame)
        layer.selected_data = set()
        caption = viewer.canvas.overlays.text
        caption.text, caption.visible = f"frame {frame:,}", frame > 0

    def let_go(event: Any) -> None:
        if event.value is layer:
            viewer.dims.events.point.disconnect(follow)
            viewer.layers.events.removed.disconnect(let_go)

    viewer.dims.events.point.connect(follow)
    viewer.layers.events.removed.connect(let_go)
    follow()
    return layer


def _draw_in_camera_pixels(event: Any) -> None:
    """napari gives a new shapes layer the scale of the selected one, and saves the shapes without it."""
    layer = event.value
    if isinstance(layer, Shapes) and not layer.nshapes:
        layer.scale, layer.translate = np.ones(layer.ndim), np.zeros(layer.ndim)
