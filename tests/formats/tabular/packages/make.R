graph <- bnlearn::model2network("[D][B][A|D][C|A:B][E]")
saveRDS(graph, "graph.rds")
saveRDS(bnlearn::cpdag(graph), "cpdag.rds")

rows <- data.frame(day = as.Date("2020-01-01") + c(0:2, NA), time = as.POSIXct("2020-01-01", tz = "UTC") + 0:3)
rows$sex <- structure(
    c(1, 2, 9, NA),
    labels = c(male = 1, female = 2, refused = 9),
    na_values = 9,
    class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
)
class(rows) <- c("tbl_df", "tbl", "data.frame")
saveRDS(rows, "tibble.rds")
