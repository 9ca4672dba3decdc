package e2e

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

// dataWriters is how many clients write at once.
const dataWriters = 3

// writeUntilFault streams writes at the active, and causes the fault at a random moment. It returns the
// writes that were acknowledged as replicated.
func writeUntilFault(t *testing.T, active *lab.Box, prefix string, fault func()) documentSet {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	var writers sync.WaitGroup
	var mu sync.Mutex
	replicated, enough := documentSet{}, 5+rand.N(20)
	for writer := range dataWriters {
		writers.Go(func() {
			for n := 0; ctx.Err() == nil && n < 500; n++ {
				key := fmt.Sprintf("%s/%d/%d", prefix, writer, n)
				value := strings.Repeat(key, 1+rand.N(200))
				receipt, err := active.API().Put(ctx, key, []byte(value))
				if errors.Is(err, client.ErrUnreachable) {
					return
				} else if err == nil && receipt.Copies > 1 {
					mu.Lock()
					replicated[key] = value
					mu.Unlock()
				}
			}
		})
	}
	defer writers.Wait()
	defer cancel()
	lab.Eventually(t, "replicated writes", func() bool {
		mu.Lock()
		defer mu.Unlock()
		return len(replicated) >= enough
	})
	fault()
	return replicated
}

func TestDataThatWasReplicatedOutlivesTheActive(t *testing.T) {
	t.Parallel()
	inBothDataModes(t, func(t *testing.T, options lab.Options) {
		l := buildReach(t, options)
		active, standby := startReach(t, l)
		all := documentSet{}
		for round := range 4 {
			kill := []func() error{active.Kill, active.KillAll}[round/3]
			replicated := writeUntilFault(t, active, fmt.Sprint(round), func() { lab.Must(t, kill()) })
			lab.Must(t, l.WaitActive(standby))
			// The killed box is still down, so the survivor alone vouches for these.
			lab.Must(t, lab.Wait("the survivor to answer reads", func() error {
				_, err := standby.API().List(t.Context())
				return err
			}))
			lab.Must(t, replicated.heldBy(t.Context(), standby))
			maps.Copy(all, replicated)

			all.put(t, standby, "round", fmt.Sprint(round))
			lab.Must(t, active.Start())
			active, standby = settledRoles(t, l)
			awaitOneVersion(t, active, l.Members()...)
		}
		for _, box := range l.Members() {
			lab.Must(t, all.heldBy(t.Context(), box))
		}
		t.Logf("%d writes were acknowledged as replicated", len(all))
	})
}

func TestDataSurvivesAHandoverDuringWrites(t *testing.T) {
	t.Parallel()
	inBothDataModes(t, func(t *testing.T, options lab.Options) {
		l := buildReach(t, options)
		active, standby := startReach(t, l)

		replicated := writeUntilFault(t, active, "stream", func() { printedBy(t, active, "switchover") })

		lab.Must(t, l.WaitActive(standby))
		replicated.put(t, standby, "later", "after the handover")
		lab.Must(t, replicated.heldBy(t.Context(), standby))
		awaitOneVersion(t, standby, l.Members()...)
		awaitNoProblems(t, l.Members()...)
	})
}

// A registerCall writes or reads the one document of a registerHistory. "" stands for its absence.
type registerCall struct {
	write bool
	value string
}

var registerModel = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		call, _ := input.(registerCall)
		return call.write || state == call.value, call.value
	},
}

// A registerHistory records calls on whichever supervisor says that it is active.
type registerHistory struct {
	start  time.Time
	writes atomic.Int64
	mu     sync.Mutex
	calls  []porcupine.Operation
	served map[string]int // reads and acknowledged writes, by supervisor
}

// unanswered is the return time of a write that may take effect at any later moment, or never.
const unanswered = math.MaxInt64

func (h *registerHistory) call(ctx context.Context, id int, box *lab.Box) {
	before, err := box.Status()
	if err != nil || before.Role != client.RoleActive {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	call := registerCall{write: rand.N(2) == 0}
	began := time.Since(h.start)
	if call.write {
		call.value = fmt.Sprint(h.writes.Add(1))
		_, err = box.API().Put(ctx, "register", []byte(call.value))
	} else {
		var value []byte
		if value, err = box.API().Get(ctx, "register"); errors.Is(err, client.ErrNotFound) {
			err = nil
		}
		call.value = string(value)
	}
	op := porcupine.Operation{ClientId: id, Input: call, Call: int64(began), Return: int64(time.Since(h.start))}
	if !call.write {
		// A standby answers too, from a copy that may lag. One term around the read rules that out.
		if after, lost := box.Status(); err != nil || lost != nil || after.Role != client.RoleActive || after.Epoch != before.Epoch {
			return
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case errors.Is(err, client.ErrRefused): // Its value must never be read.
		return
	case err != nil:
		op.Return = unanswered
	default:
		h.served[box.Name]++
	}
	h.calls = append(h.calls, op)
}

// awaitService waits until the box has served some more calls.
func (h *registerHistory) awaitService(t *testing.T, box *lab.Box) {
	t.Helper()
	served := func() int {
		h.mu.Lock()
		defer h.mu.Unlock()
		return h.served[box.Name]
	}
	enough := served() + 20
	lab.Eventually(t, box.Name+" to serve reads and writes", func() bool { return served() >= enough })
}

// withoutIdleWrites drops the unanswered writes that nobody read. They fit at the end of any order,
// and each doubles the search.
func (h *registerHistory) withoutIdleWrites() []porcupine.Operation {
	return slices.DeleteFunc(slices.Clone(h.calls), func(op porcupine.Operation) bool {
		call, _ := op.Input.(registerCall)
		return op.Return == unanswered && !slices.ContainsFunc(h.calls, func(read porcupine.Operation) bool {
			return read.Input == registerCall{value: call.value}
		})
	})
}

func TestDataIsLinearizableUnderPartitions(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Witness: true})
	active, standby := startReach(t, l)
	history := &registerHistory{start: time.Now(), served: map[string]int{}}
	ctx, cancel := context.WithCancel(t.Context())
	var callers sync.WaitGroup
	stop := func() { cancel(); callers.Wait() }
	defer stop()
	// Each supervisor has callers of its own, so one that is cut off is asked for as long as it claims the role.
	for id := range 2 * len(l.Supervisors) {
		callers.Go(func() {
			for pacer := lab.NewPacer(20 * time.Millisecond); ctx.Err() == nil; pacer.Wait() {
				history.call(ctx, id, l.Supervisors[id%len(l.Supervisors)])
			}
		})
	}

	for _, fault := range []struct {
		name  string
		cause func() error
		moves bool
	}{
		{"the active is cut off", func() error { return l.Partition(active, standby, l.Witness) }, true},
		{"the witness is cut off", func() error { return l.Partition(l.Witness, active, standby) }, false},
		{"nobody hears the active", func() error { return l.Firewall(active, standby, l.Witness) }, true},
		{"the standby is cut off", func() error { return l.Partition(standby, active, l.Witness) }, false},
		{"the active falls into a black hole", func() error { return active.BlackHole() }, true},
	} {
		history.awaitService(t, active)
		t.Log(time.Since(history.start), fault.name)
		lab.Must(t, fault.cause())
		if fault.moves {
			history.awaitService(t, standby)
		} else {
			awaitProblemNaming(t, active, "silent")
			history.awaitService(t, active)
		}
		lab.Must(t, l.Restore())
		active, standby = settledRoles(t, l)
	}
	history.awaitService(t, active)
	stop()

	calls := history.withoutIdleWrites()
	if result := porcupine.CheckOperationsTimeout(registerModel, calls, time.Minute); result != porcupine.Ok {
		t.Errorf("the history is %s: %+v", result, calls)
	}
	t.Logf("%d calls, served by %v", len(calls), history.served)
	awaitOneVersion(t, active, l.Members()...)
	lab.Must(t, l.NeverTwoHolders())
}
