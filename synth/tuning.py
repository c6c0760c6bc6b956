"""The search was tuned to these numbers on the benchmarks. No result's truth depends on them.

Work is counted in seconds of the cost model in `models.py`. A pair of values is for a search that
aims at a known goal, and for one that prices its CNOTs, in that order.
"""

WALKERS = 8  # fixed, so that the result does not depend on the cores; 2, 4 or 8 share it evenly

FIRST_TIME_SHARE = 0.7  # of a time limit, for a stage that others follow
BRIEF_EFFORT = 0.3  # of the user's effort, for a start, a rival, or a circuit that is nearly done
LESSER_EFFORT = 0.2  # the same for teeth that have few gates, or are not expected to win
LOOSE = 3e-3  # a tolerance that growth reaches, with far fewer CNOTs than pruning would leave
SPENT_TOLERANCE = 0.97  # the rest is kept for the rounding of whoever checks the result
SPARE_QUBITS = 3  # beside the probes; each more makes a fit far slower, and seldom pays
TIE = 1e-3  # a rival that gains less does not win, since a search gives up as much for fewer gates
FEW_USES = 4  # up to which one fit of all teeth, with or without flags, takes under a minute

START_SHARE = 0.35  # of a search's work, for each way to a first circuit
LONGER_SHARE = 0.6  # the same for adding gates to a circuit that falls short
SETTLED = 3e-3  # where the goal is out of reach, the most that a shorter circuit may give up

# Fitting the angles
PRICE = 1e-4  # the share that a CNOT must gain, even if it has no error; fits resolve no less
HEADROOM = 1.02  # without a goal, a fit aims this far up, which sets how fine a gain it chases
FREE_HEADROOM = 1.3  # the same where it has no circuit to beat
CONVERGED = 1e-11  # below this, a gain is lost in the rounding of the objective
NEGLIGIBLE = 1e-9, 1e-7  # what a deleted one-qubit gate may cost; the reports do not show it
STRIP_PATIENCE = 2, 30
STRIP_WORK = 2, 0.7
BRIEF_STRIP_WORK = 0.3  # for a circuit with hardly a gate to spare, or for one of many
FIT_WORK = 3.0  # for one fit under errors, which binds only for long or wide circuits
REFIT_WORK = 1.0  # for one circuit at another waiting time

QUICK_EVALUATION = 3e-4  # seconds, up to which a finished circuit is searched again

# Steering a fit by the curvature of the gap
STEERED_CNOTS, STEERED_QUBITS = 24, 6  # BFGS alone is as quick for fewer gates, or for more qubits
DUAL_COLUMNS = 36  # of a state, past which the dual takes more than a few seconds
UNSTEERED = 100  # a fit of so few evaluations only compares starts
STEERED_RUN = 20  # evaluations, which cost about as much as the curvature that they start from
DAMPING = 30.0  # times the gap
IMPATIENCE = 3.0  # a steered fit needs so much more patience to go on, since its steps gain more

# Moves
TOOTH_WEIGHT, HEAVIEST_TOOTH = 4.0, 32  # later teeth act on more of the state, and need more gates
UNWEIGHTED = 0.15, 1.0  # the share of new CNOTs that ignore this
PLAIN = 0.25  # of priced CNOTs go in the computational basis, where one copies a bit for readout
WEAK, WEAK_ANGLE = 0.5, 0.3  # the share of new free gates that start weak, and their angle
TRIED_REMOVALS = 5, 2  # each costs a short fit; fewer do where the curvature ranks them
DROP_DAMPING, DROP_LUCK = 1e-6, 0.5  # in that ranking, the price of a turn, and the scatter
HOTTEST, HEAT = 0.5, 0.7  # a walk cools as CNOTs are added, since each accounts for less of the gap
PRICED_HEATS = 0.002, 0.02  # shares of the value; good layouts differ by about a per cent

# Annealing
STINT_FITS, LEAST_STINT = 600, 0.02  # evaluations and work between exchanges among the walkers
NEAR_MISS = 1.5  # times the usual moves, for a circuit that all but meets a fine tolerance
PRICED_STINTS = 12  # exchanges; half of them without a gain end the search
RESTARTS = 2  # of the priced walkers begin anew every other stint, to leave a poor basin

# Growing
GROW_WORK = 200  # a few minutes on two cores, after which the exact route is the better answer
SMALL = 12  # CNOTs; up to here a plateau proves nothing, and progress is too quick to report
IDLE_STEPS, IDLE_GAIN = 5, 0.01  # growth ends after so many steps that close so little of the gap
HOPEFUL_GAIN = 0.05  # of the way to the goal, for a step that adds a tenth more gates
# A poor basin stays poor however much it grows, so each step of growth is followed by a brief
# annealing: at this effort, and for at most this many times the work of the step.
LOOK_EFFORT, LOOK_WORK = 0.1, 6

# Pruning
STRIDE = 8  # a circuit with much to spare loses up to one CNOT in so many at a time
LONGEST_STRIDE = 24  # each costs a few short fits
ROUND_FITS = 1500  # evaluations, about, that it takes to find the least missed CNOT
NARROW_SHARE = 0.15  # of the allowance, for removing a qubit, which matters less than a CNOT
ANNEALED_TEETH, ANNEALED_CNOTS = 8, 16  # a longer circuit has too many layouts to anneal
LONG_MISSES = 4  # rounds in a row that end its pruning; by then a tooth's CNOTs have been tried
THIN_WALKERS = 4, 2  # of a walk among circuits that meet the goal, unsteered and steered
THIN_STINT, THIN_FITS = 0.4, 4000  # its least work, and evaluations, between exchanges
DESCENT_WORK = 2  # for a first, quick pruning of a start with gates to spare
RESTART_WORK, RESTART_MISSES = 3, 8  # about one fresh layout in four gains
THIN_TRIES, THIN_SLACK = 2, 3  # failed removals before a CNOT is added, and the most that are

# Lengthening
SEED_USES = 10  # random starts do well up to here, and fall far behind repeated teeth beyond
DISTINCT_TEETH = 50  # more than this gain under 1%
GROWTH = 5  # adding more than one use in five starts the fit too far from its optimum
LONGEST_PERIOD = 4  # teeth are repeated by whole periods of a sequence, if those are this short
LONG_PATIENCE = 1e5  # long circuits climb slowly, and short patience would end each fit at once
GLANCE, SEED_FIT, STAGE_FIT = 150, 800, 1500  # evaluations to tell starts apart, and to finish
SEED_ROUNDS, SEED_WORK = 12, 6  # short teeth are cheap, and have many poor local optima
REPEATED_PLACES, FIRST_REPEATS = 6, (2, 8, 30, 110)  # teeth that are tried for all further uses
PLACES, FINALISTS = 4, 2  # places at which teeth are repeated, and those that are fitted on

_WHOLE_WORK = {1: 2, 2: 7, 3: 25, 4: 40}  # by uses, since layouts multiply with them


def allowance(cnots: int) -> float:
    """Return the work that improving a circuit of this size is worth.

    The layouts to explore multiply with the CNOTs. The cap is about what a user will wait.
    """
    return min(400.0, 2 + 0.15 * cnots**2.5)


def whole_work(uses: int, effort: float) -> float:
    """Return the work of a search that fits teeth and readout together, towards a goal."""
    return max(1.0, effort * _WHOLE_WORK[min(uses, FEW_USES)])


def fit_work(work: float) -> float:
    """Return the most that one fit may take of a search's work."""
    return max(0.5, work / 25)


def floor_for(tolerance: float) -> float:
    """Return what is added to each probability, so that no fit leans on a rare outcome."""
    return max(1e-12, 1e-5 * tolerance)
