/* Writes pain.sas7bdat and pain.sas7bcat: cc make_sas.c -lreadstat && ./a.out */
#include <readstat.h>
#include <stdio.h>

static ssize_t put(const void *bytes, size_t size, void *file) {
    return fwrite(bytes, 1, size, file);
}

static readstat_writer_t *new_writer(void) {
    readstat_writer_t *writer = readstat_writer_init();
    readstat_set_data_writer(writer, put);
    return writer;
}

int main(void) {
    readstat_writer_t *writer = new_writer();
    readstat_label_set_t *labels = readstat_add_label_set(writer, READSTAT_TYPE_DOUBLE, "PAIN");
    readstat_label_double_value(labels, 1, "none");
    readstat_label_double_value(labels, 2, "mild");
    readstat_label_double_value(labels, 3, "bad");
    readstat_begin_writing_sas7bcat(writer, fopen("pain.sas7bcat", "wb"));
    readstat_end_writing(writer);

    writer = new_writer();
    readstat_variable_t *pain = readstat_add_variable(writer, "pain", READSTAT_TYPE_DOUBLE, 8);
    readstat_variable_set_format(pain, "PAIN");
    readstat_begin_writing_sas7bdat(writer, fopen("pain.sas7bdat", "wb"), 3);
    for (int row = 0; row < 3; row++) {
        readstat_begin_row(writer);
        if (row < 2) {
            readstat_insert_double_value(writer, pain, 3 - 2 * row);
        } else {
            readstat_insert_tagged_missing_value(writer, pain, 'A');
        }
        readstat_end_row(writer);
    }
    return readstat_end_writing(writer);
}
