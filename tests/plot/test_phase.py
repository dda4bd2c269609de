import numpy as np
import pytest
from sklearn.neighbors import NearestCentroid

from skrw.phase import Simulation, locate, region
from skrw.plot import PhaseDiagramDisplay


def test_the_curves_follow_h0_and_each_name_lies_in_its_region(ax):
    lines = PhaseDiagramDisplay.from_theory(h0=0.1, ax=ax).lines_
    assert np.interp(0.75, *lines["detection"].get_data()) == pytest.approx(0.25)
    assert lines["exact recovery"].get_ydata()[0] == pytest.approx(4 / 0.99)
    written = [text.get_text().replace("\n", " ") for text in ax.texts]
    assert written == [region(*text.get_position(), 0.1) for text in ax.texts]
    assert len(written) == 4


def test_a_study_is_marked_and_kept_in_view(ax):
    PhaseDiagramDisplay.from_theory(study=locate(10_000, 100, 20), ax=ax)
    strength = 200 / np.log(10_000)
    assert ax.collections[0].get_offsets()[0].tolist() == pytest.approx([0.5, strength])
    assert ax.get_ylim()[1] > strength


def test_the_heat_map_sorts_its_grid_and_divides_errors_by_the_signals(ax):
    error = np.array([[0.5, 20], [5, 100]])
    axes = np.array([0.75, 0.5]), np.array([3.0, 1.0])
    simulation = Simulation(*axes, error, 0 * error, "selection", 10_000, None, 0.0)
    mesh = PhaseDiagramDisplay.from_simulation(simulation, ax=ax).mesh_
    assert mesh.get_array().ravel().tolist() == pytest.approx([1, 0.5, 0.2, 0.05])
    assert (ax.get_xlim(), ax.get_ylim()) == ((0.375, 0.875), (0, 4))
    assert "one wrong sign" in ax.get_legend_handles_labels()[1]


@pytest.mark.parametrize(("n_samples", "ends"), [(10, [0.5, 0.5]), (100, []), (200, [])])
def test_a_classifier_gets_the_boundary_for_its_number_of_rows(n_samples, ends, ax):
    display = PhaseDiagramDisplay.from_estimator(
        NearestCentroid(), 0.3, 0.5, n_features=100, n_samples=n_samples, n_repeats=1, ax=ax
    )
    assert [line.get_xdata()[-1] for line in display.lines_.values()] == pytest.approx(ends)


@pytest.mark.parametrize("option", ["h0", "theta", "max_strength"])
def test_an_option_out_of_range_is_named(option):
    with pytest.raises(ValueError, match=option):
        PhaseDiagramDisplay.from_theory(**{option: -1})
