# Writes reference.json and reference_linkage.json from the synthetic survey in this folder.
# From this folder: Rscript make.R   (needs survey and jsonlite)
suppressMessages({library(survey); library(jsonlite)})

read <- function(name) {
  rows <- read.csv(paste0(name, ".csv"))
  if ("sex" %in% names(rows)) rows$post <- paste(rows$sex, rows$age_group, sep = ":")
  rows
}
p <- read("p_sample"); e <- read("e_sample"); matched <- read("matched"); census <- read("census")
fay <- read("factors_fay"); ratios <- read("sex_ratios")

# The samples share clusters, so each design is of the clusters, and a row takes its cluster's factor.
clusters <- transform(fay[c("stratum", "cluster")], one = 1)
factors <- as.matrix(fay[-(1:2)])
designs <- list(
  se_jkn = as.svrepdesign(
    svydesign(~cluster, strata = ~stratum, weights = ~one, data = clusters, nest = TRUE),
    type = "JKn", mse = TRUE),
  se_fay = svrepdesign(
    data = clusters, weights = ~one, repweights = factors, type = "Fay", rho = 0.5, mse = TRUE))
weights_of <- function(rows, w) {
  rows$weight * w[match(paste(rows$stratum, rows$cluster), paste(fay$stratum, fay$cluster))]
}
replicated <- function(statistic, errors = names(designs)) {
  estimate <- statistic(clusters$one)
  found <- data.frame(label = names(estimate), estimate = unname(estimate))
  for (name in errors) {
    found[[name]] <- unname(SE(withReplicates(designs[[name]], function(w, data) statistic(w))))
  }
  found
}

by_post <- function(rows, values) c(tapply(values, rows$post, sum))
with_total <- function(x) c(x, Total = sum(x))
count <- by_post(census, census$count)
defined <- by_post(census, census$data_defined)
sex <- sub(":.*", "", names(count)); age <- sub(".*:", "", names(count))

correct <- function(w) by_post(e, weights_of(e, w) * e$correct)
correct_rate <- function(w) correct(w) / by_post(e, weights_of(e, w))
match_rate <- function(w, procedure = "C") {
  own <- weights_of(p, w)
  people <- function(kind) by_post(p, own * (p$mover == kind))
  matches <- function(kind) by_post(p, own * (p$mover == kind) * p$match)
  switch(procedure,
    A = (matches("non") + matches("out")) / (people("non") + people("out")),
    B = (matches("non") + matches("in")) / (people("non") + people("in")),
    C = (matches("non") + matches("out") / people("out") * people("in")) /
      (people("non") + people("in")))
}
size <- function(w, procedure = "C") defined * correct_rate(w) / match_rate(w, procedure)

coverage <- function(w) {
  N <- with_total(size(w)); C <- with_total(count); DD <- with_total(defined)
  K <- with_total(defined * correct_rate(w))
  list(
    correct_rate = K / DD, match_rate = K / N, net_undercount = N - C,
    net_undercount_rate = (N - C) / N, correction_factor = N / C, erroneous = DD - K,
    omissions = N - K, omission_rate = (N - K) / N)
}
districts <- function(column, whole) {
  function(w) c(tapply(census[[column]] * (size(w) / whole)[census$post], census$district, sum))
}
anchored <- function(w) {
  N <- size(w)
  N[sex == "Male"] <- N[sex == "Female"] * ratios$males_per_female[match(age[sex == "Male"], ratios$age_group)]
  with_total(N)
}
petersen <- function(w) {
  own <- weights_of(matched, w)
  with_total(by_post(matched, own * matched$census) * by_post(matched, own * matched$pes) /
    by_post(matched, own * matched$census * matched$pes))
}
logistic <- function(w) {
  predicted <- function(formula, rows) {
    rows$own <- weights_of(rows, w)
    fit <- glm(formula, quasibinomial, rows, own / mean(own), control = list(epsilon = 1e-13, maxit = 100))
    predict(fit, census, type = "response")
  }
  cells <- census$data_defined * predicted(correct ~ sex + age_group + stratum, e) /
    predicted(match ~ sex + age_group + stratum, p[p$mover != "out", ])
  c(tapply(cells, census$district, sum), with_total(by_post(census, cells)))
}

reference <- list(
  software = paste("R", getRversion(), "survey", packageVersion("survey")),
  dse_A = replicated(function(w) with_total(size(w, "A"))),
  dse_B = replicated(function(w) with_total(size(w, "B"))),
  dse_C = replicated(function(w) with_total(size(w))),
  coverage_C = sapply(names(coverage(clusters$one)), simplify = FALSE,
    function(name) replicated(function(w) coverage(w)[[name]])),
  by_sex_C = replicated(function(w) c(tapply(size(w), sex, sum))),
  by_age_C = replicated(function(w) c(tapply(size(w), age, sum))),
  district_C_by_count = replicated(districts("count", count)),
  district_C_by_data_defined = replicated(districts("data_defined", defined)),
  sex_ratio_C_anchor_female = replicated(anchored),
  no_e_sample_C = replicated(function(w) with_total(defined / match_rate(w))),
  no_census_totals_C = replicated(function(w) with_total(correct(w) / match_rate(w))),
  matched_file_sample_only = replicated(petersen),
  logistic_B = list(population = replicated(logistic, "se_jkn")))
write_json(reference, "reference.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)

# Linkage error has no published implementation, so these are the closed forms.
n1 <- 8000; n2 <- 6000; links <- 4500; unlinked <- n2 - links
sampled <- function(cases, checked, among) {
  share <- (cases + 0.5) / (checked + 1)
  share * (1 - share) / (checked - 1) * (1 - checked / among)
}
linkage <- function(m, variance) {
  N <- n1 * n2 / m
  list(overlap = m, estimate = N, std_err = sqrt(N * (n1 - m) * (n2 - m) / m^2 + (N / m)^2 * variance))
}
m <- links * 0.985 / 0.92
write_json(digits = NA, auto_unbox = TRUE, pretty = TRUE, path = "reference_linkage.json", list(
  uncorrected = linkage(links, 0),
  audit = linkage(
    links * (1 - 3 / 200) + unlinked * 50 / 200,
    links^2 * sampled(3, 200, links) + unlinked^2 * sampled(50, 200, unlinked)),
  known_rates = linkage(m, m^2 * (0.08 / m + 0.015 / (links * 0.985))),
  sampled_rates = linkage(m, m^2 * (sampled(3, 200, links) / 0.985^2 + sampled(16, 200, m) / 0.92^2))))
