import numpy as np
import rasterio

from db.products.queries import current_layers
from flows.rates.live import update_rates
from flows.validation.scheduled import validate_with_mrms
from tests.flows.test_validation import radar, scan
from tests.weather import HOUR, recent_slots


def test_a_scan_and_its_radar_become_layers_and_a_layer_s_failure_fails_nothing(
    live, noaa, catalogue, store, tmp_path, monkeypatch, caplog
):
    live.configure("[domains.east]\nbox = [-82.1, 23.9, -81.9, 24.1]")
    slot = recent_slots(1)[0].replace(minute=10) - HOUR
    noaa.put_scan(scan(tmp_path, slot))
    noaa.put_mrms(radar(tmp_path, slot, 2.0))

    assert len(live.run(update_rates, "east").published) == 1
    assert not live.run(validate_with_mrms, "east").published

    [rate] = live.products()
    [clouds], [rain] = (current_layers(catalogue, ["east"], kind) for kind in ("infrared", "radar"))
    assert (clouds.time, rain.time, clouds.simulated, rain.simulated) == (rate.time, rate.time, True, True)
    with rasterio.open(store.gdal_path(rain.store_key)) as cog:
        np.testing.assert_allclose(cog.read(1), np.full((10, 10), 2.0), atol=1e-4)

    monkeypatch.setattr("flows.runtime.publication.infrared_layer", lambda *arguments: 1 / 0)
    noaa.put_scan(scan(tmp_path, slot.replace(minute=20)))
    report = live.run(update_rates, "east")
    assert (len(report.published), report.failed) == (1, [])
    assert "No infrared layer for the map: division by zero" in caplog.text
