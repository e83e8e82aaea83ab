# Writes reference_designs.json: strata with one cluster, and a jackknife's own scales.
# From this folder: Rscript make_designs.R   (needs survey and jsonlite)
suppressMessages({library(survey); library(jsonlite)})

people <- read.csv("matched.csv")
people$cluster <- paste(people$stratum, people$cluster)
petersen <- function(w, data) with(data, sum(w * census) * sum(w * pes) / sum(w * census * pes))
jackknife <- function(rows) as.svrepdesign(
  svydesign(~cluster, strata = ~stratum, weights = ~weight, data = rows), type = "JKn", mse = TRUE)
error <- function(design) unname(SE(withReplicates(design, petersen)))

# The first and the last cluster become strata of their own.
alone <- unique(people$cluster)[c(1, length(unique(people$cluster)))]
people$stratum <- ifelse(people$cluster %in% alone, people$cluster, people$stratum)
found <- list()
for (rule in c("certainty", "adjust", "average")) {
  options(survey.lonely.psu = rule)
  found[[rule]] <- error(jackknife(people))
}

options(survey.lonely.psu = "adjust")
design <- jackknife(people)
first <- !duplicated(people$cluster)
found$scales <- design$rscales
found$factors <- round(weights(design, "replication")[first, ], 12)
write_json(found, "reference_designs.json", digits = 12, auto_unbox = TRUE)
