package freshness

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// sizeLimit leaves room for the 20 digits of the largest number, a byte-order
// mark and generous padding.
const sizeLimit = 128

// parse returns the number in a file's content, given the last good one. Its
// errors complete a sentence about the file.
//
// Only a newline proves that a number is whole. Many programs write none, so a
// number without one is accepted unless it is below the last, as the first
// digits of a rising counter are.
func parse(content []byte, last uint64) (uint64, error) {
	if len(content) > sizeLimit {
		return 0, fmt.Errorf("is longer than %d bytes; it must hold one number", sizeLimit)
	}
	line := strings.TrimLeft(strings.TrimPrefix(string(content), "\ufeff"), " \t\r\n")
	digits := strings.TrimRight(line, " \t\r\n")
	if digits == "" {
		return 0, errors.New("is empty; write a new file and rename it into place")
	}
	n, err := strconv.ParseUint(digits, 10, 64)
	if err != nil {
		// The content is not quoted: a wrong path may lead to a secret.
		return 0, errors.New("does not hold one whole number from 0 to 18446744073709551615")
	}
	if n < last && !strings.Contains(line, "\n") {
		return 0, fmt.Errorf("looks half-written: %d is below the earlier %d and no newline follows; end the number with one", n, last)
	}
	return n, nil
}
