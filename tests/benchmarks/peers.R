# Times R on the jobs in performance.py. Prints seconds a fit, then an estimate of N.
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[2])

if (arguments[1] == "huggins") {
  suppressMessages(library(VGAM))
  run <- function() vglm(cbind(list1, list2, list3) ~ age + sex, posbernoulli.t, data = data)
  seconds <- min(replicate(3, system.time(fit <<- suppressWarnings(run()))[["elapsed"]]))
  cat(seconds, fit@extra$N.hat)
} else if (arguments[1] == "multinomial") {
  # Three lists with a:b, a common slope for age, and one of c's own. Prints the log likelihood.
  suppressMessages(library(VGAM))
  data$history <- factor(data$a + 2 * data$b + 4 * data$c, 1:7)
  cells <- expand.grid(a = 0:1, b = 0:1, c = 0:1)[-1, ]
  against_first <- function(columns) sweep(columns, 2, columns[1, ])[-1, ]
  constraints <- list(
    "(Intercept)" = against_first(with(cells, cbind(a, b, c, a * b))),
    age = against_first(with(cells, cbind(a + b + c, c)))
  )
  run <- function() vglm(history ~ age, multinomial(refLevel = 1), data, constraints = constraints)
  seconds <- system.time(fit <- run())[["elapsed"]]
  cat(seconds, format(logLik(fit), digits = 12))
} else if (arguments[1] == "nnet") {
  # It takes no constraints, so each history has its own intercept and slope.
  data$history <- factor(data$a + 2 * data$b + 4 * data$c, 1:7)
  run <- function() nnet::multinom(history ~ age, data, Hess = TRUE, trace = FALSE)
  seconds <- system.time(fit <- run())[["elapsed"]]
  cat(seconds, logLik(fit))
} else if (arguments[1] == "mgcv") {
  # An effect of each area on each history's log odds against being in both lists.
  suppressMessages(library(mgcv))
  people <- data[rep(seq_len(nrow(data)), data$count), ]
  people$area <- factor(people$area)
  people$history <- with(people, ifelse(a & b, 0, ifelse(a == 1, 1, 2)))
  formulas <- list(history ~ s(area, bs = "re"), ~ s(area, bs = "re"))
  seconds <- system.time(fit <- gam(formulas, family = multinom(K = 2), data = people))[["elapsed"]]
  odds <- exp(predict(fit))
  cat(seconds, sum(1 + odds[, 1] * odds[, 2] / (1 + rowSums(odds))))
} else if (arguments[1] %in% c("glm", "step")) {
  # Four lists with shared terms: independence, or a stepwise search among the same candidates.
  lists <- paste0("(", paste(names(data)[1:4], collapse = " + "), ")")
  data$stratum <- interaction(data$sex, data$region, data$age)
  least <- as.formula(paste("count ~ stratum +", lists))
  most <- as.formula(paste0("~ stratum + ", lists, "^3 + ", lists, ":(sex + region + age)"))
  fit <- glm(least, poisson, data)
  if (arguments[1] == "glm") {
    run <- function() for (i in 1:100) glm(least, poisson, data)
    cat(min(replicate(5, system.time(run())[["elapsed"]])) / 100, AIC(fit))
  } else {
    run <- function() step(fit, list(lower = least, upper = most), trace = 0)
    cat(min(replicate(5, system.time(run())[["elapsed"]])), AIC(run()))
  }
} else if (arguments[1] == "survey") {
  # The jackknife error of the post-stratified total.
  suppressMessages(library(survey))
  data$cell <- interaction(data$sex, data$age_group)
  defined <- tapply(data$data_defined, data$cell, mean)
  parts <- cbind(data$p, data$match, 1 - data$p, data$correct)
  total <- function(weights, ...) {
    sums <- rowsum(weights * parts, data$cell)
    sum(defined * sums[, 4] / sums[, 3] * sums[, 1] / sums[, 2])
  }
  seconds <- system.time({
    design <- svydesign(~cluster, strata = ~stratum, weights = ~weight, data = data)
    found <- withReplicates(as.svrepdesign(design, type = "JKn", mse = TRUE), total)
  })[["elapsed"]]
  cat(seconds, SE(found))
} else {
  # BBM-DRS on two strata in (log f0, logit p1, logit p2, logit alpha); Model I or II.
  dependent <- if (arguments[1] == "I") c(1, 0) else c(1, 1)
  deviance <- function(theta, x) {
    unseen <- exp(theta[1:2])
    p1 <- plogis(theta[3])
    p <- (1 - dependent * plogis(theta[6])) * plogis(theta[4:5])
    again <- p + dependent * plogis(theta[6])
    size <- rowSums(x) + unseen
    chances <- cbind(p1 * again, p1 * (1 - again), (1 - p1) * p, (1 - p1) * (1 - p))
    -sum(size * log(size) - unseen * log(unseen)) - sum(cbind(x, unseen) * log(chances))
  }
  fit <- function(row) {
    x <- matrix(row, 2, byrow = TRUE)
    start <- c(log(x[, 2] * x[, 3] / x[, 1] + 1), 0, 0, 0, -1)
    sum(x) + sum(exp(optim(start, deviance, x = x, method = "BFGS")$par[1:2]))
  }
  seconds <- system.time(sizes <- apply(as.matrix(data), 1, fit))[["elapsed"]]
  cat(seconds / nrow(data), median(sizes))
}
