package e2e

import (
	"flag"
	"runtime"
	"strconv"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

// leastParallel keeps a small machine busy: the tests mostly wait for the agents' timers.
const leastParallel = 3

func TestMain(m *testing.M) {
	// The command line is parsed later, so -parallel still has the last word.
	if err := flag.Set("test.parallel", strconv.Itoa(max(runtime.GOMAXPROCS(0), leastParallel))); err != nil {
		panic(err)
	}
	lab.Main(m)
}
