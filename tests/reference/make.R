# Writes the synthetic data in this folder, and what R computes on them.
# From this folder: Rscript make.R   (needs VGAM and jsonlite)
suppressMessages({library(VGAM); library(jsonlite)})
set.seed(2026)

size <- 500
people <- data.frame(age = round(runif(size, 20, 70), 1), sex = sample(c("f", "m"), size, TRUE))
odds <- 0.02 * (people$age - 45) + 0.5 * (people$sex == "m")
seen <- rep(FALSE, size)
for (list in 1:4) {
  caught <- rbinom(size, 1, plogis(odds + c(-0.9, -0.5, -1.1, -0.7)[list] + 0.3 * seen))
  people[[letters[list]]] <- caught
  seen <- seen | caught == 1
}
people <- people[seen, ]
write.csv(people, "people.csv", row.names = FALSE)

huggins <- function(family) {
  fit <- vglm(cbind(a, b, c, d) ~ age + sex, family, data = people, epsilon = 1e-13, maxit = 200)
  list(coef = as.list(coef(fit)), se = as.list(sqrt(diag(vcov(fit)))), loglik = logLik(fit),
       N = fit@extra$N.hat, N_se = fit@extra$SE.N.hat)
}

cells <- aggregate(list(count = rep(1, nrow(people))), people[letters[1:4]], sum)
stopifnot(nrow(cells) == 15)
cells$k <- rowSums(cells[letters[1:4]])
loglinear <- function(terms) {
  fit <- glm(reformulate(terms, "count"), poisson, cells, control = list(epsilon = 1e-14, maxit = 99))
  # Once more from its own answer, as glm reports the weights of its last step but one.
  fit <- update(fit, formula = formula(fit), start = coef(fit))
  list(coef = as.list(coef(fit)), se = as.list(sqrt(diag(vcov(fit)))), aic = AIC(fit),
       deviance = deviance(fit), df = df.residual(fit))
}

write_json(list(
  versions = list(R = as.character(getRversion()), VGAM = as.character(packageVersion("VGAM"))),
  huggins = list(
    t = huggins(posbernoulli.t),
    t_by_list = huggins(posbernoulli.t(parallel.t = FALSE)),
    b = huggins(posbernoulli.b),
    tb = huggins(posbernoulli.tb)
  ),
  loglinear = list(
    independent = loglinear("a + b + c + d"),
    equal = loglinear("k"),
    pairs = loglinear("a + b + c + d + a:b + c:d"),
    triple = loglinear("a * b * c + d"),
    poisson = loglinear("a + b + c + d + I(2^k - 1)"),
    darroch = loglinear("a + b + c + d + I(k^2 / 2)")
  )
), "results.json", auto_unbox = TRUE, digits = NA, pretty = TRUE)
