// SPDX-License-Identifier: GPL-2.0
#include <string.h>

#include "compare.h"
#include "suite.h"
#include "summary.h"

#define NAME_WIDTH	15

static char *path;

void begin_comparison(void)
{
	int fd = memfd_create("samples", MFD_CLOEXEC);
	FILE *file = fdopen(fd, "w");

	if (!file)
		err(1, "cannot create a file in memory");
	path = format("/proc/self/fd/%d", fd);
	open_samples(file, NULL);
}

static const char *cell_text(const struct series *cell, const struct heading *heading)
{
	if (cell && heading->shows == MEDIAN)
		return format("%.1f", cell->median);
	if (!cell || !cell->nr_ratios)
		return "-";
	if (heading->shows == RATIO || cell == cell->baseline || cell->nr_ratios == 1)
		return format("%.2f", cell->ratio);
	return format("%.2f (%.2f to %.2f)", cell->ratio, cell->least, cell->most);
}

static void print_cell(const char *text, const struct heading *heading)
{
	int least = strlen(heading->shows == RATIO_WITH_RANGE ? "1.00 (1.00 to 1.00)" : "10.00");
	int width = strlen(heading->title);

	printf("  %*s", width > least ? width : least, text);
}

void print_comparison(const char * const variants[], const struct heading headings[])
{
	struct summary summary = summarize(&path, 1);
	const struct series *shootdowns;

	printf("%*s", NAME_WIDTH, "");
	for (const struct heading *heading = headings; heading->title; heading++)
		print_cell(heading->title, heading);

	for (const char * const *variant = variants; *variant; variant++) {
		bool mapped = !strcmp(*variant, WITHOUT) || !strcmp(*variant, WITH);

		printf("\n%-*s", NAME_WIDTH, mapped ? format("%s MAP_FPR", *variant) : *variant);
		for (const struct heading *heading = headings; heading->title; heading++)
			print_cell(cell_text(find_figure(&summary, summary.series, *variant,
							 heading->metric), heading), heading);
	}
	putchar('\n');

	shootdowns = find_figure(&summary, summary.series, WITH, headings->metric);
	if (shootdowns && shootdowns->nr_ratios)
		printf("The flag removes %.2f%% of the shootdowns.\n",
		       100 - 100 * shootdowns->ratio);
}
