# Writes these samples of other programs' files. From this folder: Rscript make.R (needs haven and bit64)
library(haven)
cases <- data.frame(
  a = c(1, 1, 0, 1, 1, 0, 1), b = c(1, 0, 1, 1, 0, 1, 0),
  sex = factor(c("Male", "Male", "Male", "Female", "Female", "Female", NA), c("Male", "Female")),
  n = c(30L, 153L, 8L, 15L, 173L, 7L, 4L), day = as.Date("2021-05-01")
)
saveRDS(cases, "cases.rds")
histories <- as.matrix(cases[c("a", "b", "n")])
note <- "not a frame"
save(cases, histories, note, file = "two_frames.RData", compress = "xz")
saveRDS(note, "no_frame.rds", compress = "bzip2")

coded <- tibble::as_tibble(cases)
coded$sex <- labelled_spss(c(1, 1, 1, 2, 2, 2, 9), c(Male = 1, Female = 2, Unknown = 9), na_values = 9)
saveRDS(coded, "labelled.rds")
write_sav(coded, "cases.sav")
coded$sex <- labelled(c(1, 1, 1, 2, 2, 2, tagged_na("a")), c(Male = 1, Female = 2, Refused = tagged_na("a")))
write_dta(coded, "cases.dta")

cases$sex <- as.character(cases$sex)
write_sas(cases, "cases.sas7bdat")
write_xpt(cases, "cases.xpt")
cases$sex <- structure(c(1, 1, 1, 2, 2, 2, NA), format.sas = "SEXF")
write_sas(cases, "formatted.sas7bdat")


when <- as.POSIXct(c("2021-01-01 08:00", NA), tz = "Pacific/Auckland")
kinds <- data.frame(
  long = bit64::as.integer64(c("9007199254740993", NA)), local = when, row.names = c("first", "second")
)
kinds$parts <- as.POSIXlt(when)
kinds$flag <- c(TRUE, NA)
kinds$text <- c("\u00e9", NA)
kinds$level <- ordered(c("high", NA), c("low", "high"))
kinds$sequence <- 1:2
kinds$pair <- cbind(x = c(1.5, 2.5), y = c(3.5, 4.5))
kinds$inner <- data.frame(u = c(7, 8), v = c(9, 10))
kinds$nested <- list(1:2, "a")
saveRDS(kinds, "kinds.rds")
