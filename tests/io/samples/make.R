# Writes these samples of other programs' files. From this folder: Rscript make.R (needs haven)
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
