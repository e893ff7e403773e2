import os
import subprocess
import sys

SCRIPT = """
import jax, jaxcredit as jc
jc.setup()
class Mine(jc.AbstractSurvivalModel):
    def survival(self, t):
        return jax.numpy.exp(-%s * jax.numpy.asarray(t))
for model in (Mine(), jc.FlatHazard(0.01)):
    value = jc.par_spread(jc.CDS(5.0), model, jc.FlatDiscount(0.0))
    print(value.dtype, float(value))
"""


def run(script, folder):
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    environment["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    return subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True)


def test_a_script_gets_float64_and_a_cache_that_follows_its_own_code(tmp_path):
    first, second = (run(SCRIPT % hazard, tmp_path).stdout.split() for hazard in (0.01, 0.02))
    assert first[0] == "float64"
    assert first[2:] == second[2:]
    assert abs(float(second[1]) / float(first[1]) - 2) < 0.01
    assert list((tmp_path / "traced").iterdir())
    assert list(tmp_path.glob("*-cache"))


def test_a_late_call_says_what_it_could_not_set(tmp_path):
    late = run("import jax, jaxcredit as jc; jax.numpy.ones(2); jc.setup(); print(jax.numpy.ones(1).dtype)", tmp_path)
    assert "too late for the compiler's options" in late.stderr
    assert late.stdout.strip() == "float64"
