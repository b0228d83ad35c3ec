"""How well each preset denoises, blind: real microscopy pairs, and the paper's validation cats."""

import csv

import numpy as np
from PIL import Image, ImageDraw, ImageFont

import napari_nlden as nlden
from benchmarks.common import gain, print_table, psnr
from napari_nlden.samples import fluorescence_pair
from recipes.data import DATA, ROOT, parser, read_pairs

MODELS = {
    "paper": "paper",
    "global": "global",
    "Wiener step alone": ROOT / "benchmarks" / "wiener_alone.json",
    "+ near window (fast)": "fast",
    "+ far window (auto)": "auto",
}

# The columns of ``peers.csv`` that the manual shows.
PEERS = {
    "gaussian_best": "the best blur",
    "bm3d_true_spectrum": "BM3D",
    "nlm_automatic": "scikit-image's nonlocal means",
}


def draw_picture() -> None:
    """Put the same part of our own sample side by side, as each model leaves it."""
    noisy, clean = fluorescence_pair()
    panels = {"noisy": noisy}
    for name, model in MODELS.items():
        result = nlden.denoise(noisy, model)
        panels[f"{name}: {gain(result, noisy, clean):.1f} dB"] = result
    side, low, high = 320, clean.min(), np.quantile(clean, 0.998)
    sheet = Image.new("L", (3 * side, 2 * side))
    for index, (label, image) in enumerate(panels.items()):
        grey = np.clip((image[260:420, 100:260] - low) / (high - low), 0, 1) * 255
        panel = Image.fromarray(grey.astype(np.uint8)).resize(
            (side, side), Image.Resampling.NEAREST
        )
        pen = ImageDraw.Draw(panel)
        pen.rectangle((0, 0, side, 24), fill=0)
        pen.text((6, 3), label, fill=255, font=ImageFont.load_default(16))
        sheet.paste(panel, (index % 3 * side, index // 3 * side))
    sheet.save(ROOT / "docs" / "images" / "ablation.png", optimize=True)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--picture", action="store_true", help="redraw docs/images/ablation.png")
    args = options.parse_args()
    pairs = dict(list(read_pairs("pairs/test").items())[: 1 if args.quick else None])
    cats = list(read_pairs("cats/validation").values())[: 1 if args.quick else None]
    with (ROOT / "benchmarks" / "peers.csv").open(newline="") as file:
        peers = {row.pop("name"): row for row in csv.DictReader(file)}
    names = list(PEERS) if DATA else []  # they hold for the real pairs alone

    gains, rows = {}, []
    for name, model in MODELS.items():
        gains[name] = [gain(nlden.denoise(n, model), n, c) for n, c in pairs.values()]
        on_cats = np.mean([psnr(nlden.denoise(noisy, model), clean) for noisy, clean in cats])
        rows.append((name, f"{np.mean(gains[name]):.2f}", f"{on_cats:.2f}"))
    print_table(("model", "real pairs, gain dB", "cats, PSNR dB"), rows)

    *_, fast, auto = gains.values()
    table = np.array([auto, fast, *([float(peers[n][peer]) for n in pairs] for peer in names)]).T
    named = zip([*pairs, "**mean**"], [*table, table.mean(axis=0)], strict=True)
    print_table(
        ("real pair, gain in dB", "auto", "fast", *map(PEERS.get, names)),
        ((name, *(f"{value:.2f}" for value in row)) for name, row in named),
    )
    if args.picture:
        draw_picture()


if __name__ == "__main__":
    main()
