// Package guard keeps the role from outliving its agent.
//
// The guard is a companion process, the same binary run as `regent guard`. It
// sees the agent die by a pipe closing, and stall by a deadline passing. If it
// is armed, it then trips: it removes the virtual addresses, ends the agent's
// hook, runs on_standby, stops the units and resources, and tells the peers.
//
// Agent and guard share a page of memory. A compare-and-swap thus decides for
// both whether a new deadline came in time. They also share a timer, which the
// agent moves along with the deadline, so that the guard of a sound agent never wakes.
// As both always run the same binary, the page needs no version.
package guard

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/fxamacker/cbor/v2"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/logging"
	"github.com/regent/regent/internal/role/resource"
)

// Farewell tells the peers that this box has let go of the role. The agent
// seals it in advance, so the guard holds no key.
type Farewell struct {
	Clean  []byte // sent if everything has stopped
	Failed []byte // sent if the addresses are gone, but a duty has not stopped
	To     []netip.AddrPort
}

// Orders is all that the guard needs to know in order to release the role.
type Orders struct {
	resource.Plan
	Epoch    uint64
	Farewell Farewell
	// StateDir holds the marker, and the lock that keeps one agent's guard from the next agent.
	StateDir       string
	WatchdogDevice string
	Log            logging.Config
}

// state is a deadline on CLOCK_MONOTONIC in nanoseconds if it is positive,
// and otherwise one of the constants.
type state int64

const (
	disarmed  state = -iota
	lingering       // the agent is releasing; only its death trips the guard
	tripped         // the guard is to release the role, or is doing so
	released        // the guard has released
	failed          // the guard has released, but a step failed
)

func (s state) isDeadline() bool { return s > 0 }
func (s state) hasTripped() bool { return s <= tripped }
func (s state) isFinished() bool { return s == released || s == failed }

// ordersLimit is twice the largest configuration file. Memory that is never
// written costs nothing.
const ordersLimit = 2 << 20

// page is the shared memory.
type page struct {
	word    atomic.Int64  // a state
	began   atomic.Int64  // when the latest release began, on CLOCK_MONOTONIC
	bound   atomic.Int64  // when a lingering guard kills what is left; 0 for never
	pulse   atomic.Uint64 // keeps changing while the guard works on a release
	hook    atomic.Int32  // the process group of the running hook, or 0
	serving atomic.Int32  // the pid of the last guard that got ready
	orders  shared[Orders]
	report  shared[Report]
}

// shared is a value that one process writes and the other reads.
type shared[T Orders | Report] struct {
	revision atomic.Uint64 // counts writes; the current value is in slot revision%2
	slots    [2]struct {
		length atomic.Uint32
		data   [ordersLimit]byte
	}
}

const pageSize = int(unsafe.Sizeof(page{}))

// mapPage maps the page for the rest of the process's life.
func mapPage(fd int) (*page, error) {
	var info unix.Stat_t
	if err := unix.Fstat(fd, &info); err != nil {
		return nil, err
	}
	if info.Size != int64(pageSize) {
		return nil, errors.New("it is not the agent's shared memory")
	}
	memory, err := unix.Mmap(fd, 0, pageSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, err
	}
	return (*page)(unsafe.Pointer(&memory[0])), nil
}

func newPage() (*page, *os.File, error) {
	fd, err := unix.MemfdCreate("regent-guard", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, nil, err
	}
	file := os.NewFile(uintptr(fd), "shared memory")
	var p *page
	if err = file.Truncate(int64(pageSize)); err == nil {
		p, err = mapPage(fd)
	}
	if err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	return p, file, nil
}

func (p *page) swap(from, to state) bool { return p.word.CompareAndSwap(int64(from), int64(to)) }

// state returns the state. A deadline that has passed becomes a trip,
// whichever process is the first to look.
func (p *page) state() state {
	for {
		s := state(p.word.Load())
		if !s.isDeadline() || monotonic(time.Now()) < s {
			return s
		}
		p.began.Store(int64(s))
		p.swap(s, tripped)
	}
}

// change moves to the state that next picks, unless the guard has tripped. It
// returns the state before.
func (p *page) change(next func(state) state) state {
	for {
		if s := p.state(); s.hasTripped() || p.swap(s, next(s)) {
			return s
		}
	}
}

// write fills the idle slot and then switches over, so that a process which
// dies half way leaves the previous value whole.
func (s *shared[T]) write(value T) error {
	encoded, err := cbor.Marshal(value)
	if err != nil {
		return fmt.Errorf("encoding the guard's orders: %w", err)
	}
	if len(encoded) > ordersLimit {
		return fmt.Errorf("the guard's orders take %d bytes, and the limit is %d; shorten the hooks", len(encoded), ordersLimit)
	}
	next := s.revision.Load() + 1
	slot := &s.slots[next%2]
	slot.length.Store(uint32(copy(slot.data[:], encoded)))
	s.revision.Store(next)
	return nil
}

func (s *shared[T]) read() (value T, err error) {
	// A path need not be UTF-8.
	mode, err := cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid}.DecMode()
	if err != nil {
		return value, err
	}
	for {
		revision := s.revision.Load()
		slot := &s.slots[revision%2]
		encoded := slices.Clone(slot.data[:slot.length.Load()])
		if s.revision.Load() == revision {
			err := mode.Unmarshal(encoded, &value)
			return value, err
		}
	}
}

// releaseBegan returns when the latest release began.
func (p *page) releaseBegan() time.Time { return boot().Add(time.Duration(p.began.Load())) }

// monotonic converts t to the kernel's CLOCK_MONOTONIC, which both processes
// can read and which Go's own monotonic time follows.
func monotonic(t time.Time) state {
	// A century is as good as never, and cannot overflow.
	const century = 100 * 365 * 24 * time.Hour
	return state(max(min(t.Sub(boot()), century), 1))
}

// boot is when CLOCK_MONOTONIC was zero. Being preempted between the two
// readings can only make it seem later, so the earliest of a few is the truest.
var boot = sync.OnceValue(func() time.Time {
	const readings = 8
	var earliest time.Time
	for i := range readings {
		var clock unix.Timespec
		_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &clock) // Linux always has this clock.
		if zero := time.Now().Add(-time.Duration(clock.Nano())); i == 0 || zero.Before(earliest) {
			earliest = zero
		}
	}
	return earliest
})
