#include "cells.h"

#include <math.h>

static inline bool is_digit(char c) { return c >= '0' && c <= '9'; }

/* digits x 10^exponent, correctly rounded, where that is easy. */
static bool scaled(uint64_t digits, int exponent, double *value) {
    static const double tens[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                  1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                  1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    if (digits < UINT64_C(1) << 53 && exponent >= -22 && exponent <= 22) {
        /* Both are exact, so there is one rounding (Clinger, 1990). */
        *value = exponent < 0 ? (double)digits / tens[-exponent] : (double)digits * tens[exponent];
        return true;
    }
#ifdef __SIZEOF_INT128__
    if (digits && exponent <= 0 && exponent >= -27) {
        __extension__ typedef unsigned __int128 wide;
        uint64_t fives = 1, square = 5;
        for (int left = -exponent; left; left >>= 1, square *= square)
            if (left & 1) fives *= square;
        int up = __builtin_clzll(digits), down = __builtin_clzll(fives);
        wide numerator = (wide)(digits << up) << 62;
        uint64_t quotient = (uint64_t)(numerator / (fives << down));
        /* The lowest bit stands for the remainder, and lies far below the last that is kept. */
        quotient |= (wide)quotient * (fives << down) != numerator;
        *value = ldexp((double)(int64_t)quotient, exponent + down - up - 62);
        return true;
    }
#endif
    return false;
}

/* Reads as far as a number goes, and moves *place there unless the form is ISVD_OTHER. */
static isvd_cell_form read_number(const char **place, char mark, double *value) {
    static const double signs[] = {1, -1}; /* a branch on the sign would be a toss of a coin */
    const char *at = *place;
    bool negative = *at == '-';
    at += negative | (*at == '+');
    const char *first = at;
    uint64_t digits = 0;
    for (; is_digit(*at); at++) digits = 10 * digits + (uint64_t)(*at - '0');
    ptrdiff_t whole = at - first, decimals = 0, zeros = 0;
    if (whole == 0) return ISVD_OTHER;
    isvd_cell_form form = ISVD_WHOLE;
    if (*at == mark) {
        for (at++; is_digit(*at); at++, decimals++) digits = 10 * digits + (uint64_t)(*at - '0');
        form = (decimals == 3) & (whole <= 3) & (*first != '0') ? ISVD_EITHER_WAY : ISVD_DECIMAL;
    }
    if (whole + decimals > 19) {
        for (const char *c = first; c < at && (*c == '0' || *c == mark); c++) zeros += *c == '0';
        if (whole + decimals - zeros > 19 || decimals > 99) return ISVD_OTHER;
    }
    int exponent = 0;
    if (*at == 'e' || *at == 'E') {
        bool small = *++at == '-';
        at += small || *at == '+';
        if (!is_digit(*at)) return ISVD_OTHER;
        for (int left = 3; left && is_digit(*at); left--) exponent = 10 * exponent + (*at++ - '0');
        if (small) exponent = -exponent;
    }
    if (!scaled(digits, exponent - (int)decimals, value)) return ISVD_OTHER;
    *value *= signs[negative];
    *place = at;
    return form;
}

/* Far out of any range unless both are digits. */
static int two_digits(const char *at) {
    return is_digit(at[0]) && is_digit(at[1]) ? 10 * (at[0] - '0') + at[1] - '0' : 9999;
}

static isvd_cell_form read_time(const char *at, const char *end, double *value) {
    static const int days_before[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    if (end - at < 19 || at[4] != '-' || at[7] != '-' || (at[10] != 'T' && at[10] != ' ') ||
        at[13] != ':' || at[16] != ':')
        return ISVD_OTHER;
    int year = 100 * two_digits(at) + two_digits(at + 2), month = two_digits(at + 5);
    int day = two_digits(at + 8), hour = two_digits(at + 11), minute = two_digits(at + 14);
    int second = two_digits(at + 17), leap = year % 4 == 0;
    if (year < 1901 || year > 2099 || month < 1 || month > 12 || day < 1 || hour > 23 ||
        day > days_before[month] - days_before[month - 1] + (leap && month == 2) || minute > 59 ||
        second > 59)
        return ISVD_OTHER;
    int64_t days = 365 * (year - 1970) + (year - 1901) / 4 - 17 + days_before[month - 1] +
                   (leap && month > 2) + day - 1;
    int64_t minutes = (24 * days + hour) * 60 + minute, micro = 0;
    at += 19;
    if (end - at > 1 && *at == '.' && is_digit(at[1]))
        for (int place = 100000; ++at < end && is_digit(*at); place /= 10)
            micro += place * (*at - '0');
    isvd_cell_form form = at == end ? ISVD_WALL : ISVD_INSTANT;
    if (end - at == 6 && (*at == '+' || *at == '-') && at[3] == ':') {
        int hours = two_digits(at + 1), rest = two_digits(at + 4);
        if (hours > 23 || rest > 59) return ISVD_OTHER;
        minutes += (*at == '+' ? -1 : 1) * (60 * hours + rest);
    } else if (at != end && !(end - at == 1 && *at == 'Z')) {
        return ISVD_OTHER;
    }
    *value = (double)((60 * minutes + second) * 1000000 + micro) / 1e6;
    return form;
}

/* slots: where each cell's number goes among values and forms, or -1 if it is not wanted.
 * bounds (out): where each cell starts and ends. Returns the next line, or NULL. */
static const char *split_line(const isvd_table *table, const char *text, const char *at,
                              const int32_t *slots, double *values, uint8_t *forms,
                              int32_t *bounds) {
    char separator = table->separator, mark = table->mark;
    char unquoted_mark = mark == separator ? '0' : mark; /* no digit follows the last digit */
    for (int cell = 0, width = table->width; cell < width; cell++) {
        while (*at == ' ') at++;
        bool quoted = *at == '"';
        if (quoted) at++;
        const char *start = at;
        int32_t slot = slots[cell];
        isvd_cell_form form = ISVD_OTHER;
        if (slot >= 0) form = read_number(&at, quoted ? mark : unquoted_mark, values + slot);
        for (char closing = quoted ? '"' : separator; *at != closing && *at != '\n' && *at; at++)
            form = ISVD_OTHER;
        if (slot >= 0) forms[slot] = (uint8_t)(at == start ? ISVD_EMPTY : form);
        bounds[2 * cell] = (int32_t)(start - text);
        bounds[2 * cell + 1] = (int32_t)(at - text);
        if (quoted && *at++ != '"') return NULL;
        if (*at == separator) at++;
        else if (cell + 1 < width || (*at != '\n' && *at)) return NULL;
    }
    return *at == '\n' ? at + 1 : *at ? NULL : at;
}

static bool is_data(const isvd_table *table, const char *text, const int32_t *bounds) {
    const char *first = text + bounds[0];
    if (table->time_column < 0) return is_digit(first[*first == '-' || *first == '+']);
    if (*first == '#' || *first == '/' || (unsigned char)*first <= ' ') return false;
    for (int32_t i = bounds[2 * table->time_column]; i < bounds[2 * table->time_column + 1]; i++)
        if (is_digit(text[i])) return true;
    return false;
}

bool isvd_split_cells(const isvd_table *table, const char *text, size_t length, size_t lines,
                      double *values, uint8_t *forms, int32_t *spans, int32_t *work) {
    int wanted = table->wanted;
    int32_t *slots = work + 2 * table->width;
    for (int cell = 0; cell < table->width; cell++) slots[cell] = -1;
    for (int i = wanted; i--;) slots[table->columns[i]] = i;
    const char *at = text;
    for (size_t line = 0; line < lines; line++, values += wanted, forms += wanted) {
        at = split_line(table, text, at, slots, values, forms, work);
        if (!at || !is_data(table, text, work)) return false;
        for (int i = 0; i < wanted; i++, spans += 2) {
            int column = table->columns[i], slot = slots[column];
            spans[0] = work[2 * column];
            spans[1] = work[2 * column + 1];
            if (slot != i) { /* the column is wanted twice */
                values[i] = values[slot];
                forms[i] = forms[slot];
            } else if (forms[i] == ISVD_EMPTY || forms[i] == ISVD_OTHER) {
                values[i] = NAN;
                if (forms[i] == ISVD_OTHER && column == table->time_column)
                    forms[i] = (uint8_t)read_time(text + spans[0], text + spans[1], values + i);
            }
        }
    }
    return at == text + length;
}
