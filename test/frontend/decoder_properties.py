"""Any cloud is decoded or refused. test_decoder_properties.py runs these with bounds checks."""

from random import Random

import numba
import numpy as np
from input_cases import arbitrary_cloud

from fmcw_lio.config.sensors import LidarConfig
from fmcw_lio.core.scan import LONGEST_SCAN, TIME
from fmcw_lio.frontend.clouds import CloudDecoder
from fmcw_lio.frontend.messages import DATATYPES, CloudMessage, Field
from fmcw_lio.frontend.problems import InputError, Warnings


def test_bounds_checks_are_on():
    assert numba.config.BOUNDSCHECK


def test_any_field_table_and_buffer():
    decoded = 0
    for seed in range(600):
        random = Random(seed)
        warnings = Warnings()
        decoder = CloudDecoder(LidarConfig(time_unit=random.choice(["auto", "s", "ns"])), warnings)
        for cloud in [arbitrary_cloud(random) for _ in range(3)]:
            try:
                scan = decoder.decode(cloud)
            except InputError:
                continue
            if scan is None or not len(scan):
                assert warnings, seed
            else:
                decoded += 1
                assert -LONGEST_SCAN <= scan.start <= scan.end <= LONGEST_SCAN, seed
                assert np.isfinite(scan.columns[TIME]).all(), seed
                assert len(scan) * cloud.point_step <= len(cloud.data), seed
    assert decoded > 50


def test_any_sound_layout_reads_as_numpy_reads_it():
    names = ["x", "y", "z", "velocity"]
    for seed in range(200):
        random = np.random.default_rng(seed)
        big_endian = bool(seed % 2)
        types = random.choice(list(DATATYPES), 4).tolist()
        height, width, padding = random.integers(1, [4, 600, 9]).tolist()
        offsets = (9 * random.permutation(4) + random.integers(0, 2, 4)).tolist()
        formats = ["<>"[big_endian] + DATATYPES[datatype] for datatype in types]
        kind = {"names": names, "offsets": offsets, "formats": formats, "itemsize": 37}
        records = np.zeros((height, width), kind)
        for name in names:
            records[name] = random.uniform(1, 100, records.shape)
        data = np.pad(records.view("u1"), ((0, 0), (0, padding - 1)))
        fields = tuple(map(Field, names, offsets, types))
        layout = width, height, 37, len(data[0])
        cloud = CloudMessage(0, "", fields, data.ravel(), *layout, big_endian)
        scan = CloudDecoder(LidarConfig(), Warnings()).decode(cloud)
        expected = [records[name].ravel().astype("f4") for name in names]
        np.testing.assert_array_equal(scan.columns[:4], expected, err_msg=f"seed {seed}")
        np.testing.assert_allclose(scan.ranges, np.linalg.norm(expected[:3], axis=0), rtol=1e-6)
