"""What a lift shows of itself: its printed form, moments, duals and identity."""

import itertools
import warnings

import cvxpy as cp
import numpy as np
import pytest

import phasecut_solvers as ps


def variables(*names, **attributes):
    return [cp.Variable(name=name, **attributes) for name in names]


def on_a_circle():
    x, y = variables("x", "y")
    return cp.Problem(cp.Minimize(x * y + x), [x**2 + y**2 == 1, y >= 0.6])


def in_a_far_box():
    x, y = variables("x", "y")
    rules = [x >= 20, x <= 23, y >= -1, y <= 2, x + y <= 23.5]
    return cp.Problem(cp.Maximize((x - 21) ** 2 + (x - 20) * y), rules)


def on_a_simplex():
    x = cp.Variable(3, name="x")
    return cp.Problem(cp.Minimize(x[0] * x[1] - x[1] * x[2] + x[2] ** 2), [cp.sum(x) == 1, x >= 0])


def with_two_values():
    (a, b), (s, x) = variables("a", "b", boolean=True), variables("s", "x")
    cost = 3 * a * b - 2 * a - b + s * x + x**2 + s * a
    return cp.Problem(cp.Minimize(cost), [(s - 1) * (s - 4) == 0, x**2 <= 1])


def with_an_integer():
    n, x = cp.Variable(name="n", integer=True, bounds=[-2, 4]), cp.Variable(name="x")
    return cp.Problem(cp.Minimize((n - 1.3) ** 2 + (x - n) ** 2), [x**2 <= 0.25])


MODELS = [on_a_circle, in_a_far_box, on_a_simplex, with_two_values, with_an_integer]


def test_the_textbook_matrix_is_printed_with_its_monomials():
    x = cp.Variable(name="<x>")
    sdp = ps.lift(cp.Problem(cp.Maximize((x - 50) ** 3), [x**2 <= 4]), scale=False)
    lines = [" ".join(line.split()) for line in str(sdp).replace("<x>", "x").splitlines()]
    assert "maximise E[x^3] - 150 E[x^2] + 7500 E[x] - 125000" in lines
    assert "E[(-x^2 + 4) v v^T] >> 0 for v = (1, x) (constraint 0)" in lines
    assert lines[-1] == "x^2 E[x^2] E[x^3] E[x^4]"
    assert "<x>" not in sdp._repr_html_()
    assert np.allclose(ps.solve(sdp).variables["M"][0], [1, 2, 4], atol=1e-4)


def test_a_hermitian_matrix_is_printed_with_the_entries_that_it_holds():
    (y, z, w), (t,) = variables("y", "z", "w", complex=True), variables("Re t")
    cost = cp.real(cp.conj(y) * z) + t * cp.real(z + w) + cp.imag(w)
    printed = str(ps.lift(cp.Problem(cp.Minimize(cost)), scale=False))
    assert "for v = (y, z, (Re t), (Re w))" in printed
    assert "E[(Im y) (Im z)] + (Im w)" in printed


def test_a_complex_entry_that_moves_in_one_part_is_printed_by_its_parts():
    y, z = variables("y", "z", complex=True)
    rules = [cp.abs(y - 100j) <= 0.5, cp.abs(z) == 1]
    printed = str(ps.lift(cp.Problem(cp.Minimize(cp.real(cp.conj(y) * z)), rules)))
    assert "for v = ((Re y) + i (Im y'), z, 1)" in printed


def test_a_scaled_variable_is_explained_and_a_large_lift_is_summarised():
    assert "x' = " in str(ps.lift(in_a_far_box(), order=2))
    s = cp.Variable(30)
    large = ps.lift(cp.Problem(cp.Minimize(cp.sum(s) ** 2), [s**2 == 1]))
    assert (str(large), large._repr_html_()) == (repr(large), None)


@pytest.mark.parametrize("scale", [True, False])
@pytest.mark.parametrize("make", MODELS)
def test_the_moments_of_a_tight_lift_are_those_of_its_point(make, scale):
    solution = ps.solve(ps.lift(make(), order=2, scale=scale or make is in_a_far_box))
    point = {key.name(): value for key, value in ps.round_solution(solution).items()}
    assert len(solution.moments) > 5
    for name, moment in solution.moments.items():
        factors = [
            part.partition("^") for part in name.split() if "bit" not in name and name != "1"
        ]
        monomial = tuple(sorted(k for k, _, power in factors for _ in range(int(power or 1))))
        if 0 < len(monomial) <= 2:
            assert moment == pytest.approx(ps.NamedPolynomial({monomial: 1}).at(point), 1e-4, 1e-3)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("make", MODELS)
def test_the_identity_holds_everywhere_and_its_terms_have_their_signs(make, order):
    sdp = ps.lift(make(), order=order)
    solution = ps.tighten(sdp) if order == 1 else ps.solve(sdp)
    identity = solution.identity
    total = sum(term.multiplier * term.constraint for term in identity.terms)
    middle = 21.5 if make is in_a_far_box else 0.3
    point = dict.fromkeys((total + identity.left).names, 0.4) | {"x": middle}
    assert total.at(point) == pytest.approx(identity.left.at(point), abs=1e-3)
    assert identity.error < 1e-5 * identity.left.size
    for term in identity.terms:
        if term.kind == "nonnegative":
            squares = sum(weight * p.at(point) ** 2 for weight, p in term.squares)
            assert term.multiplier.at(point) == pytest.approx(squares, abs=1e-3)


def convex(limits):
    x, z = cp.Variable(3, name="x"), cp.Variable(complex=True, name="z")
    rules = [
        cp.sum(x) + cp.real(z) == limits[0],
        x[:2] >= limits[1:3],
        cp.norm(x) <= limits[3],
        cp.maximum(x[0], x[2]) <= limits[4],
        cp.norm1(x) + cp.square(x[1]) <= limits[5],
        cp.bmat([[x[2] + 2, x[0]], [x[0], 1]]) >> 0,
        2 * z == 1 + 1j * x[0],
    ]
    return cp.Problem(cp.Maximize(-cp.sum_squares(x - [3, -2, 1]) - cp.square(cp.abs(z))), rules)


@pytest.mark.parametrize(
    "limits",
    [
        [1, -1, -0.5, 3, 3, 9],
        [1, -3, -3, 1.5, 3, 9],
        [1, -3, -3, 9, 0.7, 9],
        [1, -3, -3, 9, 9, 2],
        [-1, -9, -9, 9, 9, 99],
    ],
)
def test_a_convex_model_gets_the_duals_that_cvxpy_gives(limits):
    model = convex(limits)
    duals = ps.solve(ps.lift(model)).duals
    model.solve(solver="CLARABEL")
    for dual, constraint in zip(duals, model.constraints, strict=True):
        assert np.allclose(dual, constraint.dual_value, atol=2e-3)


def test_a_limit_on_a_norm_or_a_modulus_gets_its_dual():
    x, z, t = cp.Variable(2), cp.Variable((2, 2), complex=True), cp.Variable()
    target = np.array([[3, 4j], [0.1, 2 - 2j]])
    cost = cp.sum_squares(x - 3) + cp.sum_squares(z - target) + 4 * t**2
    model = cp.Problem(cp.Minimize(cost), [cp.norm(x) <= t, cp.abs(z) <= t])
    duals = ps.solve(ps.lift(model)).duals
    model.solve(solver="CLARABEL")
    for dual, constraint in zip(duals, model.constraints, strict=True):
        assert np.allclose(dual, constraint.dual_value, atol=2e-3)


@pytest.mark.parametrize("order", [1, 2])
def test_a_dual_is_the_slope_of_the_bound(order):
    def solved(shifts):
        x, s = cp.Variable(2), cp.Variable()
        rules = [
            s**2 == 4 + shifts[0],
            cp.sum_squares(x) == 1 + shifts[1],
            x[0] <= 0.3 + shifts[2],
            x[0] >= -1,
        ]
        return ps.solve(
            ps.lift(cp.Problem(cp.Minimize(s * x[1] - 3 * x[0] + s), rules), order=order)
        )

    slopes = [(solved(-step).value - solved(step).value) / 2e-3 for step in 1e-3 * np.eye(3)]
    assert np.allclose(solved(np.zeros(3)).duals, [*slopes, 0], atol=1e-3)


def test_the_duals_of_signs_and_phases_add_up_to_the_bound():
    cost = np.random.default_rng(0).standard_normal((4, 4))
    s, z = cp.Variable(4), cp.Variable(4, complex=True)
    for x, rule in ((s, 2 * s**2 == 2), (z, 2 * cp.abs(z) ** 2 == 2)):
        solution = ps.solve(
            ps.lift(cp.Problem(cp.Minimize(cp.quad_form(x, cost + cost.T)), [rule]))
        )
        assert -2 * solution.duals[0].sum() == pytest.approx(solution.value)


def test_a_hermitian_matrix_gives_only_the_moments_that_it_holds():
    z = cp.Variable(2, complex=True, name="z")
    target = np.array([300 + 100j, 2 - 1j])
    cost = cp.sum_squares(z - target) + cp.square(cp.abs(z[0] - z[1] - target[0] + target[1]))
    moments = ps.solve(ps.lift(cp.Problem(cp.Minimize(cost), [cp.abs(z[1]) ** 2 == 5]))).moments
    assert moments["(Re z[0])"] == pytest.approx(300)
    assert moments["z[0] conj(z[1])"] == pytest.approx(target[0] * target[1].conj(), rel=1e-4)
    assert "(Re z[0])^2" not in moments


def test_an_archive_keeps_the_duals_and_the_moments(tmp_path):
    solution = ps.solve(ps.lift(on_a_circle(), order=2))
    ps.save(tmp_path / "lift.npz", solution)
    loaded = ps.load(tmp_path / "lift.npz")
    assert loaded.duals == solution.duals
    assert loaded.moments == pytest.approx(solution.moments)
    with pytest.raises(ps.InputError, match="lift it again"):
        _ = loaded.identity
    with pytest.raises(ps.InputError, match="only that of a model from `lift`"):
        _ = ps.solve(ps.UnitDiagonalSDP(np.eye(2))).moments


def chained_quartic(count=3):
    x = cp.Variable(count, name="x")
    cost = x[0] ** 4 + (x[0] * x[1] - 1) ** 2 + x[1] ** 2 * x[2] ** 2 + (x[2] ** 2 - 1) ** 2
    if count == 3:
        return cp.Problem(cp.Minimize(cost))
    return cp.Problem(cp.Minimize(cost + cp.sum_squares(x[3:] ** 2 - 1)), [x**2 <= 100])


def test_one_matrix_is_the_default_and_cliques_are_named():
    whole = ps.inspect(ps.lift(chained_quartic()), "ipm")
    assert list(whole.solution.variables) == ["M"]
    assert whole.solution.value == pytest.approx(0.8499, abs=1e-3)
    split = ps.inspect(ps.lift(chained_quartic(), cliques=True), "ipm")
    assert split.solution.value < 0.1
    assert "2 cliques" in str(split)


def test_an_order_with_cliques_is_no_weaker_than_a_lower_one_without():
    solutions = [ps.solve(ps.lift(chained_quartic(7), order=k), "ipm") for k in (2, 3)]
    assert [len(solution.variables) for solution in solutions] == [1, 6]
    assert solutions[1].value > solutions[0].value - 1e-4 > 0.8


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_a_higher_order_loses_no_minimiser_and_no_rank(order):
    x, y = variables("x", "y")
    model = cp.Problem(cp.Minimize((x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2))
    solution = ps.solve(ps.lift(model, order=order))
    ranks = list(ps.tightness(solution).truncation_ranks)
    assert ranks == sorted(ranks)
    with warnings.catch_warnings(action="ignore"):
        assert len(ps.minimizers(solution)) == 4


@pytest.mark.parametrize("order", [2, 3])
def test_both_ends_of_a_segment_are_listed_though_no_truncation_is_flat(order):
    x, y = variables("x", "y", nonneg=True)
    model = cp.Problem(cp.Minimize(x**3 + y**3 - 2 * (x - y) ** 2), [x + y >= 2])
    with warnings.catch_warnings(action="ignore"):
        points = ps.minimizers(ps.solve(ps.lift(model, order=order)))
    assert np.allclose([(point[x], point[y]) for point in points], [(0, 2), (2, 0)], atol=1e-5)


def test_logic_is_read_as_cvxpy_evaluates_it():
    a, b, c = variables("a", "b", "c", boolean=True)
    cost = 3 * (a ^ b ^ c) - 2 * (a | ~b) + 1.5 * (a & c) - (b | c)
    values = []
    for a.value, b.value, c.value in itertools.product((0, 1), repeat=3):
        values.append(cost.value)
    assert ps.solve(ps.lift(cp.Problem(cp.Minimize(cost)), order=3)).value == pytest.approx(
        min(values)
    )


def test_an_upper_triangle_is_read_and_a_fraction_gets_a_hint():
    X = cp.Variable((3, 3), symmetric=True)
    model = cp.Problem(
        cp.Minimize(cp.sum(cp.upper_tri(X) + np.ones((3, 1)))), [cp.sum_squares(X) == 2]
    )
    assert ps.round_solution(ps.solve(ps.lift(model))).cost == pytest.approx(3 - 3**0.5)
    with pytest.raises(ps.InputError, match=r"t \* q == p"):
        ps.lift(cp.Problem(cp.Minimize(X[0, 0] / (1 + X[1, 1] ** 2))))


@pytest.mark.parametrize("kind", ["real", "complex", "shifted", "mixed"])
def test_dense_constraints_that_are_set_aside_give_the_same_relaxation(kind, monkeypatch):
    rng = np.random.default_rng(0)
    n = 48 if kind == "real" else 24
    A = rng.standard_normal((60, 48)).view(float if kind == "real" else complex)
    x, t = cp.Variable(n, complex=kind != "real"), cp.Variable()
    inner = A @ x + {"shifted": 1 + 2j, "mixed": t}.get(kind, 0)
    squares, b = cp.square(cp.abs(inner)), np.abs(A.sum(axis=1)) ** 2
    model = cp.Problem(
        cp.Minimize(cp.sum_squares(x) + t**2), [squares[:40] == b[:40], squares[40:] >= b[40:]]
    )
    monkeypatch.setattr("phasecut_solvers.modelling.bulk._MANY_TERMS", np.inf)
    plain = ps.solve(ps.lift(model), "ipm")
    monkeypatch.setattr("phasecut_solvers.modelling.bulk._MANY_TERMS", 1e4)
    aside = ps.solve(ps.lift(model), "ipm")
    assert type(aside.sdp.relaxation.problem.table) is not type(plain.sdp.relaxation.problem.table)
    assert aside.bound == pytest.approx(plain.bound, rel=1e-6)
    assert np.allclose(aside.duals[0], plain.duals[0], atol=1e-5)
    w = rng.standard_normal(aside.sdp.relaxation.problem.order)
    assert len(aside.sdp.relaxation.problem.form_values(w)) == 61


def test_the_identity_holds_in_a_variable_that_an_equation_fixes():
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    identity = ps.solve(ps.lift(cp.Problem(cp.Minimize(x**4 + y**4), [y == 2]))).identity
    (multiplier,) = (term.multiplier for term in identity.terms if term.kind == "zero")
    assert abs(multiplier.at({"x": 0, "y": 3})) == pytest.approx(27 + 18 + 12 + 8, rel=1e-5)
    assert identity.error < 1e-4


def test_the_left_side_of_an_unfinished_solve_holds_its_proved_bound():
    x = cp.Variable(name="x", bounds=[-1, 2])
    solution = ps.solve(ps.lift(cp.Problem(cp.Minimize(x**4 - x))), "ipm:max_iterations=3")
    identity = solution.identity
    assert solution.status != "optimal"
    assert identity.left.at({"x": 0}) == pytest.approx(-solution.bound)


def test_a_perspective_is_refused_by_name():
    x, s = cp.Variable(), cp.Variable(nonneg=True)
    with pytest.raises(ps.InputError, match="no perspective"):
        ps.lift(cp.Problem(cp.Minimize(cp.perspective(cp.square(x), s) + s), [x * x == 1]))


def test_a_lift_with_one_feasible_point_keeps_multipliers_that_hold_off_its_face():
    s = cp.Variable(3, name="s")
    cost = 3 * s[0] * s[1] - s[1] * s[2] + 2 * s[0]
    solution = ps.solve(ps.lift(cp.Problem(cp.Minimize(cost), [s**2 == 1, cp.sum(s) == 3])))
    assert solution.status == "optimal"
    assert ps.tightness(solution).verdict == "tight"
    assert solution.identity.error < 1e-4


def test_an_identity_has_no_terms_that_the_model_lacks():
    x, y = variables("x", "y")
    rules = [x >= 20.3, x <= 22.9, y >= 0.1, y <= 1.7]
    model = cp.Problem(cp.Minimize(0.1 * x * y**3 + x**2 / 3 + 1e-9 * y), rules)
    left = ps.solve(ps.lift(model)).identity.left
    assert set(left.coefficients) == {("x", "y", "y", "y"), ("x", "x"), ("y",), ()}


@pytest.mark.parametrize("name", ["s", "bit of luck", "bit 0 of s", "bit 0 of n", "x'"])
def test_no_name_changes_what_a_variable_is(name, tmp_path):
    s, x = variables(name, "x")
    n = cp.Variable(name="n", integer=True, bounds=[2, 3])
    cost = (s - 3) ** 2 + (n - 2.8) ** 2 + (x - 500) ** 2
    sdp = ps.lift(cp.Problem(cp.Minimize(cost), [(s - 1) * (s - 4) == 0]))
    solution = ps.solve(sdp)
    assert list(solution.identity.integers) == ["n"]
    assert len(set(sdp.relaxation.own_variables.shown)) == 3
    ps.save(tmp_path / "lift.npz", solution)
    for each in (solution, ps.load(tmp_path / "lift.npz")):
        assert list(each.moments.values())[:4] == pytest.approx([1, 4, 1, 500], abs=1e-3)


def test_a_prime_of_the_users_own_needs_no_explanation():
    x = cp.Variable(name="x'")
    assert "where" not in str(ps.lift(cp.Problem(cp.Minimize(x), [x**2 <= 4]), scale=False))
