# Fits the three-state model to a table of histories with msm, for bench_sojourn.py.
# Prints seconds, mean sojourn, onset rate, sensitivity and log likelihood.
suppressMessages(library(msm))

events <- read.csv(commandArgs(trailingOnly = TRUE)[1])
events$state <- c(negative = 1, screen_detected = 2, clinical = 3, censored = 99)[events$event]
entry <- data.frame(id = unique(events$id), time = 0, state = 1)
rows <- rbind(entry, events[c("id", "time", "state")])
rows <- rows[order(rows$id, rows$time), ]

rates <- rbind(c(0, 0.002, 0), c(0, 0, 0.5), c(0, 0, 0))
misses <- rbind(c(0, 0, 0), c(0.2, 0, 0), c(0, 0, 0))
# With its analytic derivatives, msm 1.7 leaves the chance of a miss at its starting value.
# parscale gives it the standard errors in advance, so that it needs few iterations.
timing <- system.time(
  fit <- msm(state ~ time, subject = id, data = rows, qmatrix = rates, ematrix = misses,
             deathexact = 3, censor = 99, censor.states = c(1, 2), use.deriv = FALSE,
             control = list(parscale = c(0.03, 0.07, 0.4), reltol = 1e-9))
)

rates <- qmatrix.msm(fit, ci = "none")
cat(format(c(timing[["user.self"]] + timing[["sys.self"]], 1 / rates[2, 3], rates[1, 2],
             1 - ematrix.msm(fit, ci = "none")[2, 1], -fit$minus2loglik / 2), digits = 12), "\n")
