"""Draw the docs' curves from the default parameters: `python docs/plot_curves.py`."""

from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from hecore.algorithms import auto_estimator
from hecore.algorithms.hydro_estimator.estimate import cloud_rate_mm_h
from hecore.algorithms.hydro_estimator.parameters import HydroEstimatorParameters
from hecore.retrieval.adjustments.imagery import limb_corrected_k
from hecore.retrieval.adjustments.parameters import AdjustmentParameters
from hecore.retrieval.adjustments.warm_tops import lowered_k, lowering_k

IMAGES = Path(__file__).parent / "images"
TOP, RATE, PW = "cloud top (K)", "rain (mm/h)", "precipitable water (mm)"


def hydro_estimator_curves() -> Figure:
    parameters = HydroEstimatorParameters()
    figure = Figure((10, 5.6), layout="constrained")
    core, noncore, at_210, shift, gain, evaporation = figure.subplots(2, 3).flat
    tb_k = np.linspace(195, 250, 221)
    same = np.ones_like(tb_k)
    for axes, z in ((core, parameters.pure_core_z), (noncore, 0.0)):
        for pw_mm in (10, 25, 50, 75):
            rate_mm_h = cloud_rate_mm_h(tb_k, 195 * same, pw_mm * same, z * same, z * same, parameters)
            axes.plot(tb_k, rate_mm_h, label=f"PW {pw_mm} mm")
    _label(core, "Core rate, coldest top 195 K", TOP, RATE)
    _label(noncore, "Non-core rate, coldest top 195 K", TOP, RATE)
    for axes, curve, last_x, *words in (
        (at_210, parameters.rate_at_210_k_by_pw, 85, "Rate at 210 K (ours)", PW, RATE),
        (shift, parameters.shift_k_by_pw, 85, "Temperature shift (ours)", PW, "K"),
        (gain, parameters.rh_gain_by_rate, 40, "Humidity gained (ours)", RATE, "percentage points"),
        (evaporation, parameters.evaporation_mm_h_by_rh, 100, "Evaporation (ours)", "humidity (%)", "mm/h"),
    ):
        x = np.arange(last_x + 1)
        axes.plot(x, curve(x), "k")
        _label(axes, *words)
    return figure


def auto_estimator_curves() -> Figure:
    parameters = auto_estimator.AutoEstimatorParameters()
    figure = Figure((10, 3.2), layout="constrained")
    rate, moisture = figure.subplots(1, 2)
    tb_k = np.arange(185, 280, 0.25)[None]
    for level_k in (np.nan, 225, 240, 255):
        top_k = lowered_k(tb_k, np.full_like(tb_k, level_k), parameters.adjustments)[0]
        rate_mm_h = np.where(top_k < parameters.cloud_k, auto_estimator.curve_mm_h(top_k, parameters), np.nan)
        style = {"color": "k", "zorder": 3} if np.isnan(level_k) else {}
        rate.semilogy(tb_k[0], rate_mm_h, label="none" if style else f"{level_k} K", **style)
    _label(rate, "Rate, by equilibrium level", TOP, RATE)
    pw_mm = np.arange(86.0)
    for top, rh, line in ((220, 90, "C0-"), (220, 50, "C1-"), (205, 90, "C0--"), (205, 50, "C1--")):
        factor = auto_estimator.moisture_factor(np.array(top), pw_mm, np.array(rh), parameters)
        moisture.plot(pw_mm, factor, line, label=f"RH {rh}%, top {top} K")
    _label(moisture, "Moisture factor", PW, "factor")
    return figure


def adjustment_curves() -> Figure:
    parameters = AdjustmentParameters()
    figure = Figure((10, 3), layout="constrained")
    limb, warm_tops, orography = figure.subplots(1, 3)
    angle_deg = np.arange(0, 80, 0.25)
    for tb_k in (200, 230, 290):
        cosines = np.cos(np.radians(angle_deg))[None]
        warmed_k = limb_corrected_k(np.full_like(cosines, tb_k), cosines, parameters)[0]
        limb.plot(angle_deg, warmed_k - tb_k, label=f"top {tb_k} K")
    _label(limb, "Limb (ours)", "view angle (°)", "warming (K)")
    level_k = np.arange(200, 260, 0.25)
    for name, rule in (("full", parameters.warm_top_full), ("weak", parameters.warm_top_weak)):
        warm_tops.plot(level_k, lowering_k(level_k[None], rule, parameters)[0], label=name)
    _label(warm_tops, "Warm tops", "equilibrium level (K)", "lowering (K)")
    w_m_s = np.arange(-1.5, 3.2, 0.1)
    orography.plot(w_m_s, parameters.orography_factor_by_w(w_m_s), "k")
    _label(orography, "Orography (ours)", "upslope wind w (m/s)", "factor")
    return figure


def _label(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, fontsize=11)
    axes.grid(alpha=0.25)
    if len(axes.lines) > 1:
        axes.legend(fontsize=8)


def _save(figure: Figure, name: str) -> None:
    drawn = BytesIO()
    figure.savefig(drawn, dpi=90)
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
        IMAGES / name, optimize=True
    )


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    _save(hydro_estimator_curves(), "hydro-estimator-curves.png")
    _save(auto_estimator_curves(), "auto-estimator-curves.png")
    _save(adjustment_curves(), "adjustment-curves.png")
