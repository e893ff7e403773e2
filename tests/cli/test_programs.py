import jax
import numpy as np

from jaxcredit._cli.programs import Programs


def test_equal_static_arguments_share_a_stored_trace_whatever_their_identity(tmp_path):
    scaled = jax.jit(lambda arrays, static, structure: arrays[0] * len(static[1]), static_argnums=(1, 2))
    word, copy, structure = "equal", "".join(["eq", "ual"]), jax.tree.structure([0])
    for static, wanted, files in (((word, word), 10, 1), ((word, copy), 10, 1), ((word, "lattice"), 14, 2)):
        assert Programs(tmp_path)("scaled", scaled, [np.array(2.0)], static, structure) == wanted
        assert len(list(tmp_path.iterdir())) == files


def test_a_damaged_trace_is_made_again(tmp_path):
    """The damage is to a constant, so the trace would still load."""
    constant, structure = 1.2345, jax.tree.structure([0])
    scaled = jax.jit(lambda arrays, static, structure: arrays[0] * constant, static_argnums=(1, 2))
    Programs(tmp_path)("scaled", scaled, [np.array(2.0)], (), structure)
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    for damaged in (whole.replace(np.float64(constant).tobytes(), np.float64(9).tobytes()), whole[:100], b""):
        assert damaged != whole
        path.write_bytes(damaged)
        assert Programs(tmp_path)("scaled", scaled, [np.array(2.0)], (), structure) == 2 * constant
        assert path.read_bytes() != damaged


def test_a_trace_follows_the_settings_that_change_a_result(tmp_path):
    drawn = jax.jit(lambda arrays, *_: jax.random.uniform(jax.random.key(arrays[0]), 4), static_argnums=(1, 2))
    arguments, results = ([np.array(7)], (), jax.tree.structure([0])), []
    for setting in (True, False):
        with jax.threefry_partitionable(setting):
            results.append(Programs(tmp_path)("drawn", drawn, *arguments))
            np.testing.assert_array_equal(results[-1], drawn(*arguments))
    assert not np.array_equal(*results)
