// Goroutines that allocate in C, between faults that Go's handler turns into panics.
package main

// #include <stdlib.h>
// #include <string.h>
import "C"

import (
	"fmt"
	"os/exec"
	"runtime"
	"unsafe"
)

func faults(pointer *int) (recovered int) {
	defer func() {
		if recover() != nil {
			recovered = 1
		}
	}()
	return *pointer
}

func main() {
	sums := make(chan int)
	for seed := 1; seed <= 16; seed++ {
		go func(seed int) {
			// The thread ends with the goroutine.
			runtime.LockOSThread()
			sum := 0
			for i := 0; i < 1000; i++ {
				text := C.CString(fmt.Sprint(i * seed))
				sum += int(C.strlen(text)) + faults(nil)
				C.free(unsafe.Pointer(text))
			}
			sums <- sum
		}(seed)
	}
	total := 0
	for i := 0; i < 16; i++ {
		total += <-sums
	}
	fmt.Println(total, exec.Command("true").Run())
}
