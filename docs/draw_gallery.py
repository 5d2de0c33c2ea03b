"""Draw the gallery's figures, and put each study's own summary under its figure in docs/gallery.md."""

import argparse
import re
from pathlib import Path

import xarray as xr
from matplotlib.axes import Axes
from PIL import Image

import paleocloud
from benchmarks.timing import data_folder
from paleocloud.api import published
from paleocloud.report.style import GREEN, ORANGE, VERMILION, as_image
from paleocloud.report.summary import finding
from paleocloud.store import results
from tests.real_studies import beside_published_holocenes, of_gallery

ROOT = Path(__file__).parents[1]
FIGURES = {
    "common-era": "tas_series",
    "holocene": "tas_series",
    "holocene-200": "tas_series",
    "last-deglaciation": "tas_series",
    "lgm": "tas_maps",
    "enso": "sst_series",
    "enso-next-corals": "network",
    "interglacial": "sst_maps",
    "europe-6ka": "tas_maps",
    "pollen-6ka": "tas_records",
    "coral-network": "network",
}


def result_of(name: str, store: str, as_stored: bool) -> paleocloud.Published:
    if as_stored:
        return published(results.find(results.store_url(store), name), report=False)
    demo = ROOT / f"flows/studies/{name}.toml"
    study = demo if demo.exists() else of_gallery(name, data_folder())
    return paleocloud.run(study, store, prefect=False, report=False, skip_unchanged=True)


def add_published(axes: Axes, result: xr.Dataset) -> None:
    series = beside_published_holocenes(result, data_folder(), ages=(1000, 0)).drop(columns="ours")
    for name, colour in zip(series, (ORANGE, GREEN, VERMILION), strict=True):
        axes.plot(series.index / 1000, series[name], color=colour, linewidth=1, label=name)
    axes.legend(fontsize=9, loc="lower right")


def draw(name: str, done: paleocloud.Published) -> None:
    figure = done.figures()[FIGURES[name]]
    if name == "holocene-200":
        add_published(figure.axes[0], done.open())
    image = as_image(figure, dpi=110)
    few_colours = image.quantize(255, Image.Quantize.MEDIANCUT, kmeans=1, dither=Image.Dither.NONE)
    few_colours.save(ROOT / f"docs/images/{name}.png", optimize=True)
    page = ROOT / "docs/gallery.md"
    quoted = "".join(f"> {sentence}\n" for sentence in finding(done.open()))
    text, found = re.subn(
        rf"(\(images/{name}\.png\)\n\n)(>.*\n)+",
        lambda match: match[1] + quoted,
        page.read_text(encoding="utf-8"),
    )
    if found != 1:
        raise SystemExit(f"{page} needs images/{name}.png once, with a quotation under it.")
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=FIGURES, help="by default, all the studies")
    parser.add_argument("--store", help="by default $PALEOCLOUD_STORE, or ./paleocloud-store")
    parser.add_argument(
        "--as-stored", action="store_true", help="draw the latest results; run nothing"
    )
    options = parser.parse_args()
    for each in options.names:
        draw(each, result_of(each, options.store, options.as_stored))
        print(f"Drew {each}.", flush=True)
