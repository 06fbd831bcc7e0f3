# SPDX-License-Identifier: GPL-2.0
obj-y := alloc.o context.o cursor.o flush.o main.o record.o unmap.o
