/* Splits clean lines of a table of text into cells, and reads the plain numbers and ISO times among
 * them exactly as Python's float() and datetime do. All else is left to the caller. */
#ifndef ISVD_CELLS_H
#define ISVD_CELLS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef enum {
    ISVD_EMPTY,
    ISVD_WHOLE,      /* a number without a decimal mark */
    ISVD_EITHER_WAY, /* such as 1.234, whose mark could also group thousands */
    ISVD_DECIMAL,
    ISVD_WALL, /* an ISO time without a zone, as if in UTC */
    ISVD_INSTANT,
    ISVD_OTHER
} isvd_cell_form;

typedef struct {
    char separator, mark;
    int width;          /* cells in a line */
    int time_column;    /* or -1 */
    int wanted;         /* how many columns */
    const int *columns; /* wanted; in any order */
} isvd_table;

/* text (in): lines, followed by a zero byte. values, forms (out): lines x wanted.
 * spans (out): lines x wanted x 2, where each cell starts and ends. work: 3 width.
 * Returns false if any line could be a comment, a footer or a part of another. */
bool isvd_split_cells(const isvd_table *table, const char *text, size_t length, size_t lines,
                      double *values, uint8_t *forms, int32_t *spans, int32_t *work);

#endif
