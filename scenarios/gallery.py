"""Ten classic optimal control problems with known answers. Run this file to solve them all."""

import math

import occontrol as oc


def bryson_denham() -> oc.Problem:
    """A limit on position, which the control reaches only through speed."""
    problem = oc.Problem()
    phase = problem.phase("move", duration=1)
    phase.state("x", initial=0, final=0, bounds=(None, 0.1))
    v = phase.state("v", initial=1, final=-1)
    u = phase.control("u")
    phase.dynamics(x=v, v=u)
    problem.minimize(phase.integral(u**2 / 2))
    return problem


def brachistochrone() -> oc.Problem:
    """The fastest slide, with a free end time."""
    problem = oc.Problem()
    phase = problem.phase("slide")
    phase.state("x", initial=0, final=2)
    phase.state("y", initial=0, final=2)
    v = phase.state("v", initial=0)
    u = phase.control("u")
    phase.dynamics(x=v * oc.sin(u), y=v * oc.cos(u), v=9.8 * oc.cos(u))
    problem.minimize(phase.tf)
    return problem


def hypersensitive() -> oc.Problem:
    """Thin layers at both ends of a long horizon."""
    problem = oc.Problem()
    phase = problem.phase("cruise", duration=10_000)
    x = phase.state("x", initial=1, final=1.5)
    u = phase.control("u")
    phase.dynamics(x=-(x**3) + u)
    problem.minimize(phase.integral((x**2 + u**2) / 2))
    return problem


def van_der_pol() -> oc.Problem:
    """A control that meets and leaves its bounds smoothly."""
    problem = oc.Problem()
    phase = problem.phase("damp", duration=5)
    x = phase.state("x", initial=0)
    y = phase.state("y", initial=1)
    u = phase.control("u", bounds=(-0.3, 1))
    phase.dynamics(x=(1 - y**2) * x - y + u, y=x)
    problem.minimize(phase.integral(x**2 + y**2 + u**2))
    return problem


def moon_lander() -> oc.Problem:
    """Bang-bang: free fall, then full thrust."""
    problem = oc.Problem()
    phase = problem.phase("descent", duration=(3, 5))
    phase.state("h", initial=10, final=0)
    v = phase.state("v", initial=-2, final=0)
    u = phase.control("u", bounds=(0, 3))
    phase.dynamics(h=v, v=u - 1.5)
    problem.minimize(phase.integral(u))
    return problem


def hanging_chain() -> oc.Problem:
    """An integral constraint, and false optima on plain meshes."""
    problem = oc.Problem()
    phase = problem.phase("span", duration=1)
    x = phase.state("x", initial=1, final=3)
    u = phase.control("u", bounds=(-20, 20))
    phase.dynamics(x=u)
    problem.subject_to(phase.integral(oc.sqrt(1 + u**2)) == 4)
    problem.minimize(phase.integral(x * oc.sqrt(1 + u**2)))
    return problem


def goddard_rocket() -> oc.Problem:
    """Bang, singular, bang, all in one phase."""
    problem = oc.Problem()
    phase = problem.phase("flight", duration=(20, 100))
    h = phase.state("h", initial=0, bounds=(0, None))
    v = phase.state("v", initial=0, bounds=(0, None))
    m = phase.state("m", initial=3, final=1)
    u = phase.control("u", bounds=(0, 193.044))
    drag = 5.49153484923381e-5 * v**2 * oc.exp(-h / 23800)
    phase.dynamics(h=v, v=(u - drag) / m - 32.174, m=-u / 1580.9425279876559)
    problem.maximize(phase.final(h))
    return problem


def schwartz() -> oc.Problem:
    """Two phases, an obstacle, and an optimum that is not unique."""
    problem = oc.Problem()
    for name, duration, reach, start in (("dodge", 1, 1, 1), ("home", 1.9, 50, None)):
        phase = problem.phase(name, duration=duration)
        x = phase.state("x", initial=start)
        y = phase.state("y", initial=start)
        u = phase.control("u", bounds=(-reach, reach))
        phase.dynamics(x=y, y=u - 0.1 * (1 + 2 * x**2) * y)
        if name == "dodge":
            phase.subject_to(y >= -0.8)
            phase.subject_to(9 * (x - 1) ** 2 + ((y - 0.4) / 0.3) ** 2 >= 1, name="obstacle")
    problem.minimize(5 * phase.final(x**2 + y**2))
    return problem


def alp_rider() -> oc.Problem:
    """Stiff dynamics that must clear four narrow peaks."""
    problem = oc.Problem()
    phase = problem.phase("ride", duration=20)
    ends = zip((2, 1, 2, 1), (2, 3, 1, -2), strict=True)
    x1, x2, x3, x4 = (phase.state(f"x{i}", *end) for i, end in enumerate(ends, 1))
    u1, u2 = phase.control("u1"), phase.control("u2")
    phase.dynamics(
        x1=-10 * x1 + u1 + u2,
        x2=-2 * x2 + u1 + 2 * u2,
        x3=-3 * x3 + 5 * x4 + u1 - u2,
        x4=5 * x3 - 3 * x4 + u1 + 3 * u2,
    )
    size = x1**2 + x2**2 + x3**2 + x4**2
    peaks = ((3, 3, 12), (3, 6, 10), (3, 10, 6), (8, 15, 4))
    terrain = sum(height * oc.exp(-b * (phase.t - a) ** 2) for height, a, b in peaks)
    phase.subject_to(size >= terrain + 0.01, name="terrain")
    problem.minimize(phase.integral(100 * size + 0.01 * (u1**2 + u2**2)))
    return problem


def sethi_advertising() -> oc.Problem:
    """Discounted profit with a salvage value, maximised."""
    rho, delta, r, m = 0.1, 0.5, 1, 2
    slope = 2 * (math.sqrt((rho + delta) ** 2 + r**2 * m) - (rho + delta)) / r**2
    problem = oc.Problem()
    phase = problem.phase("campaign", duration=5)
    x = phase.state("x", initial=0.1)
    u = phase.control("u", bounds=(0, None))
    phase.dynamics(x=r * u * oc.sqrt(1 - x) - delta * x)
    salvage = math.exp(-5 * rho) * (slope * phase.final(x) + slope**2 * r**2 / (4 * rho))
    problem.maximize(phase.integral(oc.exp(-rho * phase.t) * (m * x - u**2)) + salvage)
    return problem


# Each problem's known optimum, and how far that figure itself may be off. docs/gallery.md
# gives the sources.
GALLERY = {
    bryson_denham: (40 / 9, 0.0),
    brachistochrone: (0.8247591432, 5e-11),
    hypersensitive: (3.3620569049, 5e-11),
    van_der_pol: (2.86726, 5e-6),
    moon_lander: (2 * math.sqrt(17), 0.0),
    hanging_chain: (5.0684801110, 5e-11),
    goddard_rocket: (18550.8718638, 5e-8),
    schwartz: (0.0, 0.0),
    alp_rider: (2030.856, 1e-3),
    sethi_advertising: (8.952496035, 5e-10),
}

if __name__ == "__main__":
    print(f"{'problem':<18} {'objective':>16} {'known':>14} {'estimated error':>16} {'nodes':>6}")
    for build, (known, _) in GALLERY.items():
        solution = build().solve()
        print(
            f"{build.__name__:<18} {solution.objective:>16.12g} {known:>14.12g} "
            f"{solution.error:>16.1e} {solution.nodes:>6}  {solution.status}"
        )
