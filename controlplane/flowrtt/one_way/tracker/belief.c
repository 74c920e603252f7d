/* What a flow's RTT may be: a probability for each candidate, updated by Bayes' rule. */
#include <math.h>
#include <pthread.h>

#include "core/common.h"
#include "tracker.h"

/* Each second the RTT drifts by about 5%, falls back to what it has been lately, or, as when a
 * route changes, jumps anywhere.
 */
#define DRIFT 0.05
#define RETURN 0.15
#define JUMP 0.01
#define LATELY_S 10.0

enum { QUARTERS = 4 /* of a second */, REACH = 12 /* candidates that a drift can cross */ };

static double log_rtts[CANDIDATE_RTTS], prior[CANDIDATE_RTTS];
static double drifts[QUARTERS][CANDIDATE_RTTS][2 * REACH + 1];
static int first_within_20[CANDIDATE_RTTS], last_within_20[CANDIDATE_RTTS];

static void normalise(double *values, int count)
{
    double sum = 0;
    for (int n = 0; n < count; n++)
        sum += values[n];
    for (int n = 0; n < count; n++)
        values[n] /= sum;
}

static void tabulate_moves(int from)
{
    first_within_20[from] = last_within_20[from] = from;
    for (int to = MAX(0, from - REACH); to <= MIN(from + REACH, CANDIDATE_RTTS - 1); to++) {
        double distance = log_rtts[to] - log_rtts[from];
        if (fabs(distance) < log(1.2)) {
            first_within_20[from] = MIN(first_within_20[from], to);
            last_within_20[from] = to;
        }
        for (int quarter = 0; quarter < QUARTERS; quarter++) {
            double variance = DRIFT * DRIFT * (quarter + 1) / QUARTERS;
            drifts[quarter][from][REACH + to - from] =
                exp(-distance * distance / (2 * variance)) * prior[to];
        }
    }
    for (int quarter = 0; quarter < QUARTERS; quarter++)
        normalise(drifts[quarter][from], 2 * REACH + 1);
}

/* Fills the tables that all flows share. The prior is even in the logarithm of the RTT. */
static void tabulate(void)
{
    for (int n = 0; n < CANDIDATE_RTTS; n++)
        log_rtts[n] = log(lag_seconds(FIRST_CANDIDATE_LAG + n));
    for (int n = 0; n < CANDIDATE_RTTS; n++) {
        int below = MAX(n - 1, 0), above = MIN(n + 1, CANDIDATE_RTTS - 1);
        prior[n] = (log_rtts[above] - log_rtts[below]) / (above - below);
    }
    normalise(prior, CANDIDATE_RTTS);
    for (int n = 0; n < CANDIDATE_RTTS; n++)
        tabulate_moves(n);
}

void belief_start(struct belief *belief)
{
    static pthread_once_t tabulated = PTHREAD_ONCE_INIT;
    pthread_once(&tabulated, tabulate);
    for (int n = 0; n < CANDIDATE_RTTS; n++)
        belief->now[n] = belief->lately[n] = prior[n];
    belief->seconds = LATELY_S / 2; /* so that what slow start shows is soon forgotten */
}

void belief_update(struct belief *belief, double seconds, const double *log_likelihood)
{
    int quarters = fmin(fmax(1, rint(QUARTERS * seconds)), QUARTERS); /* an idle RTT stands still */
    seconds = (double)quarters / QUARTERS;
    double drifted[CANDIDATE_RTTS + 2 * REACH] = {0};
    for (int from = 0; from < CANDIDATE_RTTS; from++)
        for (int step = 0; step <= 2 * REACH; step++)
            drifted[from + step] += belief->now[from] * drifts[quarters - 1][from][step];

    double back = RETURN * seconds, jump = JUMP * seconds;
    for (int n = 0; n < CANDIDATE_RTTS; n++) {
        double expected =
            (1 - back - jump) * drifted[REACH + n] + back * belief->lately[n] + jump * prior[n];
        belief->now[n] = expected * exp(log_likelihood[n]);
    }
    normalise(belief->now, CANDIDATE_RTTS);
    belief->seconds = fmin(belief->seconds + seconds, LATELY_S);
    for (int n = 0; n < CANDIDATE_RTTS; n++)
        belief->lately[n] += seconds / belief->seconds * (belief->now[n] - belief->lately[n]);
}

struct best_guess belief_best(const struct belief *belief)
{
    struct best_guess best = {0};
    double log_rtt = 0;
    for (int centre = 0; centre < CANDIDATE_RTTS; centre++) {
        double mass = 0, moment = 0;
        for (int n = first_within_20[centre]; n <= last_within_20[centre]; n++) {
            mass += belief->now[n];
            moment += belief->now[n] * log_rtts[n];
        }
        if (mass > best.within_20) {
            best.within_20 = mass;
            log_rtt = moment / mass;
        }
    }
    for (int n = 0; n < CANDIDATE_RTTS; n++)
        best.within_10 += fabs(log_rtts[n] - log_rtt) < log(1.1) ? belief->now[n] : 0;
    best.rtt = exp(log_rtt);
    return best;
}
