/* Writes catalog.sas7bcat with ReadStat's own writer.
   From this folder: cc make_catalog.c -lreadstat && ./a.out > catalog.sas7bcat */
#include <readstat.h>
#include <stdio.h>

static ssize_t put(const void *data, size_t length, void *context) {
    return fwrite(data, 1, length, stdout);
}

int main(void) {
    readstat_writer_t *writer = readstat_writer_init();
    readstat_set_data_writer(writer, put);
    readstat_label_set_t *sex = readstat_add_label_set(writer, READSTAT_TYPE_DOUBLE, "SEXF");
    readstat_label_double_value(sex, 1, "Male");
    readstat_label_double_value(sex, 2, "Female");
    return readstat_begin_writing_sas7bcat(writer, NULL) || readstat_end_writing(writer);
}
