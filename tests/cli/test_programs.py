import jax
import numpy as np

from jaxcredit._cli.programs import Programs


def test_equal_static_arguments_share_a_stored_trace_whatever_their_identity(tmp_path):
    scaled = jax.jit(lambda arrays, static, structure: arrays[0] * len(static[1]), static_argnums=(1, 2))
    word, copy, structure = "equal", "".join(["eq", "ual"]), jax.tree.structure([0])
    for static, wanted, files in (((word, word), 10, 1), ((word, copy), 10, 1), ((word, "lattice"), 14, 2)):
        assert Programs(tmp_path)("scaled", scaled, [np.array(2.0)], static, structure) == wanted
        assert len(list(tmp_path.iterdir())) == files
