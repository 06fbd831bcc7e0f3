// SPDX-License-Identifier: GPL-2.0

// Two goroutines map, read and unmap 16 KiB of a file. This knows nothing of FPR.
package main

import (
	"fmt"
	"log"
	"os"
	"strconv"
	"syscall"
)

const (
	size     = 16 << 10
	pageSize = 4 << 10
)

func work(file *os.File, pieces int64, rounds int64, result chan<- uint64) {
	var sum uint64
	for round := int64(0); round < rounds; round++ {
		data, err := syscall.Mmap(int(file.Fd()), round%pieces*size, size,
			syscall.PROT_READ, syscall.MAP_SHARED)
		if err != nil {
			log.Fatal(err)
		}
		for at := 0; at < size; at += pageSize {
			sum = 31*sum + uint64(data[at])
		}
		if err := syscall.Munmap(data); err != nil {
			log.Fatal(err)
		}
	}
	result <- sum
}

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatalf("usage: %s FILE ROUNDS", os.Args[0])
	}
	rounds, err := strconv.ParseInt(os.Args[2], 10, 64)
	if err != nil {
		log.Fatal(err)
	}
	file, err := os.Open(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	info, err := file.Stat()
	if err != nil || info.Size() < size {
		log.Fatalf("%s is not a file of at least 16 KiB", os.Args[1])
	}

	results := make(chan uint64)
	go work(file, info.Size()/size, rounds, results)
	go work(file, info.Size()/size, rounds, results)
	fmt.Printf("%x\n%x\n", <-results, <-results)
}
