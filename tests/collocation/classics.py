"""More problems with known optima: bang-bang, singular, mixed and state limits, many controls.

Closed forms are derived beside each problem. The other figures are the customary published ones,
good to the stated allowance.
"""

import math

import occontrol as oc

CLASSICS = {}


def known(value, allowance=0.0):
    def register(build):
        CLASSICS[build] = (value, allowance)
        return build

    return register


def one_phase(duration=None):
    problem = oc.Problem()
    return problem, problem.phase("only", duration=duration)


def cart(duration=None, speed=None):
    problem, phase = one_phase(duration)
    phase.state("x", initial=0, final=1)
    v = phase.state("v", initial=0, final=0, bounds=(None, speed))
    return problem, phase, v


@known(math.sqrt(2 * (1 + 1 / 1.7)))
def fastest_cart():
    """Accelerate at 1 and brake at 1.7: T^2 = 2 (1 + 1 / 1.7)."""
    problem, phase, v = cart()
    phase.dynamics(x=v, v=phase.control("u", bounds=(-1.7, 1)))
    problem.minimize(phase.tf)
    return problem


@known(1 / 0.6 + 0.6)
def cart_with_speed_limit():
    """A trapezoid of speed: T = 1 / 0.6 + 0.6."""
    problem, phase, v = cart(speed=0.6)
    phase.dynamics(x=v, v=phase.control("u", bounds=(-1, 1)))
    problem.minimize(phase.tf)
    return problem


@known(3 - math.sqrt(5))
def thrifty_cart():
    """Bang, off, bang. Each burn s has s (3 - s) = 1."""
    problem, phase, v = cart(3)
    push, brake = phase.control("push", bounds=(0, 1)), phase.control("brake", bounds=(0, 1))
    phase.dynamics(x=v, v=push - brake)
    problem.minimize(phase.integral(push + brake))
    return problem


@known(32 ** (1 / 3))
def least_jerk_time():
    """Switches at T / 4 and 3 T / 4 cover T^3 / 32."""
    problem, phase, v = cart()
    a = phase.state("a", initial=0, final=0)
    phase.dynamics(x=v, v=a, a=phase.control("u", bounds=(-1, 1)))
    problem.minimize(phase.tf)
    return problem


@known(12 + 1 - math.cos(20 - 6 * math.pi))
def pumped_swing():
    """x(20) is the integral of |sin| over [0, 20], with six switches."""
    problem, phase = one_phase(20)
    x, v = phase.state("x", initial=0), phase.state("v", initial=0)
    phase.dynamics(x=v, v=phase.control("u", bounds=(-1, 1)) - x)
    problem.maximize(phase.final(x))
    return problem


@known((1 + 0.45**3) / 3)
def rest_at_zero():
    """Down at full speed, a singular rest at zero, and up again."""
    problem, phase = one_phase(3.1)
    x = phase.state("x", initial=1, final=0.45)
    phase.dynamics(x=phase.control("u", bounds=(-1, 1)))
    problem.minimize(phase.integral(x**2))
    return problem


@known(0.37699193, 1e-8)
def aly():
    """Aly and Chan's singular regulator."""
    problem, phase = one_phase(5)
    x, v = phase.state("x", initial=0), phase.state("v", initial=1)
    phase.dynamics(x=v, v=phase.control("u", bounds=(-1, 1)))
    problem.minimize(phase.integral((x**2 + v**2) / 2))
    return problem


@known(0.048055685860877, 1e-14)
def catalyst_mixing():
    """Gunn and Thomas's reactor; bang, singular, bang."""
    problem, phase = one_phase(1)
    a, b = phase.state("a", initial=1), phase.state("b", initial=0)
    u = phase.control("u", bounds=(0, 1))
    phase.dynamics(a=u * (10 * b - a), b=u * (a - 10 * b) - (1 - u) * b)
    problem.maximize(1 - phase.final(a + b))
    return problem


@known(1.34408, 1e-5)
def lotka_fishing():
    """Sager's relaxed fishing problem; off, on, singular."""
    problem, phase = one_phase(12)
    x, y = phase.state("x", initial=0.5), phase.state("y", initial=0.7)
    u = phase.control("u", bounds=(0, 1))
    phase.dynamics(x=x * (1 - y - 0.4 * u), y=y * (x - 1 - 0.2 * u))
    problem.minimize(phase.integral((x - 1) ** 2 + (y - 1) ** 2))
    return problem


def rayleigh(final=None, bounds=None):
    problem, phase = one_phase(4.5)
    x, v = phase.state("x", initial=-5, final=final), phase.state("v", initial=-5, final=final)
    u = phase.control("u", bounds=bounds)
    phase.dynamics(x=v, v=-x + v * (1.4 - 0.14 * v**2) + 4 * u)
    problem.minimize(phase.integral(u**2 + x**2))
    return problem, phase, x, u


@known(44.720939, 1e-6)
def rayleigh_bounded():
    """Maurer and Augustin's tunnel diode, with four kinks."""
    return rayleigh(final=0, bounds=(-1, 1))[0]


@known(44.80444, 1e-5)
def rayleigh_mixed():
    problem, phase, x, u = rayleigh()
    phase.subject_to(u + x / 6 <= 0)
    return problem


@known(0.16982, 1e-5)
def jacobson_lele():
    """A first-order limit on a state that moves with time."""
    problem, phase = one_phase(1)
    x, v = phase.state("x", initial=0), phase.state("v", initial=-1)
    u = phase.control("u")
    phase.dynamics(x=v, v=u - v)
    phase.subject_to(v <= 8 * (phase.t - 0.5) ** 2 - 0.5)
    problem.minimize(phase.integral(x**2 + v**2 + 0.005 * u**2))
    return problem


def bounce(limit):
    problem, phase = one_phase(1)
    x, v = phase.state("x", initial=0, final=0), phase.state("v", initial=1, final=-1)
    u = phase.control("u")
    phase.dynamics(x=v, v=u)
    phase.subject_to(x <= limit)
    problem.minimize(phase.integral(u**2 / 2))
    return problem


@known(2 + 6 * (1 - 4 * 0.2) ** 2)
def touch_point():
    """Bryson and Denham's problem where the limit is touched at one instant."""
    return bounce(0.2)


@known(4 / (9 * 0.137))
def short_boundary_arc():
    return bounce(0.137)


CAPS = [0.15 + 0.083 * k for k in range(8)]


@known(sum(cap / 2 - cap**2 / 2 + cap**3 / 6 for cap in CAPS))
def many_controls():
    """Each control is min(cap, 1 - t), and leaves its bound at its own time."""
    problem, phase = one_phase(1)
    x = phase.state("x", initial=0)
    controls = [phase.control(f"u{k}", bounds=(0, cap)) for k, cap in enumerate(CAPS)]
    phase.dynamics(x=sum(controls))
    problem.maximize(phase.integral(x - sum(u**2 for u in controls) / 2))
    return problem


@known(0.554570878, 1e-9)
def linear_tangent():
    problem, phase = one_phase()
    phase.state("y", initial=0, final=5)
    vx, vy = phase.state("vx", initial=0, final=45), phase.state("vy", initial=0, final=0)
    phase.state("x", initial=0)
    u = phase.control("u", bounds=(-math.pi / 2, math.pi / 2))
    phase.dynamics(x=vx, y=vy, vx=100 * oc.cos(u), vy=100 * oc.sin(u))
    problem.minimize(phase.tf)
    return problem


def orbit(steer):
    problem, phase = one_phase(3.32)
    r = phase.state("r", initial=1, bounds=(0.5, None))
    u, v = phase.state("u", initial=0, final=0), phase.state("v", initial=1)
    radial, along = steer(phase)
    thrust = 0.1405 / (1 - 0.0749 * phase.t)
    phase.dynamics(r=u, u=v**2 / r - 1 / r**2 + thrust * radial, v=-u * v / r + thrust * along)
    problem.subject_to(phase.final(v**2 * r) == 1)
    problem.maximize(phase.final(r))
    return problem


@known(1.525277, 1e-6)
def orbit_raising_by_angle():
    """Bryson and Ho's transfer."""

    def steer(phase):
        angle = phase.control("angle")
        return oc.sin(angle), oc.cos(angle)

    return orbit(steer)


@known(1.525277, 1e-6)
def orbit_raising_by_angle_within_a_turn():
    def steer(phase):
        angle = phase.control("angle", bounds=(-math.pi, math.pi))
        return oc.sin(angle), oc.cos(angle)

    return orbit(steer)


@known(1.525277, 1e-6)
def orbit_raising_by_direction():
    def steer(phase):
        radial, along = phase.control("radial"), phase.control("along")
        phase.subject_to(radial**2 + along**2 == 1)
        return radial, along

    return orbit(steer)


@known(1.525277, 1e-6)
def orbit_raising_within_a_disc():
    def steer(phase):
        radial, along = phase.control("radial"), phase.control("along")
        phase.subject_to(radial**2 + along**2 <= 1)
        return radial, along

    return orbit(steer)


@known(9.140912, 1e-5)
def robot_arm():
    """From the COPS collection; three bang-bang controls."""
    problem, phase = one_phase()
    rho = phase.state("rho", initial=4.5, final=4.5, bounds=(0, 5))
    phase.state("theta", initial=0, final=2 * math.pi / 3)
    phi = phase.state("phi", initial=math.pi / 4, final=math.pi / 4, bounds=(0, math.pi))
    speeds = [phase.state(name, initial=0, final=0) for name in ("drho", "dtheta", "dphi")]
    u = [phase.control(f"u{k}", bounds=(-1, 1)) for k in range(3)]
    inertia = ((5 - rho) ** 3 + rho**3) / 3
    phase.dynamics(rho=speeds[0], theta=speeds[1], phi=speeds[2])
    phase.dynamics(drho=u[0] / 5, dtheta=u[1] / (inertia * oc.sin(phi) ** 2), dphi=u[2] / inertia)
    problem.minimize(phase.tf)
    return problem


@known(0.610803, 1e-6)
def batch_reactor():
    """Ray's consecutive reactions, with a steep start."""
    problem, phase = one_phase(1)
    a, b = phase.state("a", initial=1), phase.state("b", initial=0)
    heat = phase.control("heat", bounds=(298, 398))
    first, second = 4000 * oc.exp(-2500 / heat) * a**2, 620_000 * oc.exp(-5000 / heat) * b
    phase.dynamics(a=-first, b=first - second)
    problem.maximize(phase.final(b))
    return problem


@known(math.exp(3.3))
def reinvestment():
    """Invest everything until T - 1, then consume."""
    problem, phase = one_phase(4.3)
    x = phase.state("x", initial=1)
    invested = phase.control("invested", bounds=(0, None))
    phase.subject_to(invested <= x)
    phase.dynamics(x=invested)
    problem.maximize(phase.integral(x - invested))
    return problem


SPENDING = 0.1 / (1 - math.exp(-1))  # cake eating: consumption is SPENDING exp(-0.1 t)


@known(math.log(SPENDING) / SPENDING - 10 * (1 - 2 / math.e))
def cake_eating():
    problem, phase = one_phase(10)
    phase.state("cake", initial=1, bounds=(0, None))
    eaten = phase.control("eaten", bounds=(0, None))
    phase.dynamics(cake=-eaten)
    problem.maximize(phase.integral(oc.exp(-0.1 * phase.t) * oc.log(eaten)))
    return problem


@known(1 / (2 * math.pi))
def dido():
    """The largest area between a shore and a fence of length 1."""
    problem, phase = one_phase(1)
    phase.state("x", initial=0)
    y = phase.state("y", initial=0, final=0)
    heading = phase.control("heading")
    phase.dynamics(x=oc.cos(heading), y=oc.sin(heading))
    problem.maximize(phase.integral(y * oc.cos(heading)))
    return problem


@known((0.7**3 + 0.3**3) / 3)
def kinked_integrand():
    """No limit at all, but a running cost with a corner at t = 0.3."""
    problem, phase = one_phase(1)
    u = phase.control("u")
    target = oc.maximum(phase.t - 0.3, 0.3 - phase.t)
    problem.minimize(phase.integral((u - target) ** 2 + target**2))
    return problem
