// Package lazy puts off work that only a command needs. Every agent and guard runs
// the same binary, and would keep in memory whatever a package sets up at its start.
package lazy

import (
	"regexp"
	"sync"
)

// Regexp compiles a pattern when it is first used.
func Regexp(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}
