package lab

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// Move is one box gaining or losing a virtual address. Renewals are not moves.
type Move struct {
	At      time.Time
	Box     string
	Address netip.Addr
	Gained  bool
}

// Overlap is a stretch in which more than one box held the same address.
type Overlap struct {
	Address netip.Addr
	Boxes   []string
	Length  time.Duration
	// Ongoing is set if it had not ended when the record was taken.
	Ongoing bool
}

// Record is what a [Watcher] has seen. The order of its moves is the kernel's, and so is exact. Their
// times are those at which the watcher read them, which on a busy machine can be later.
type Record struct {
	Moves []Move
	Taken time.Time
}

type holding struct {
	box     string
	address netip.Addr
}

func (h holding) String() string { return h.address.String() + " by " + h.box }

// held returns who holds what at the record's end.
func (r Record) held() []holding {
	latest := map[holding]int{}
	for i, move := range r.Moves {
		latest[holding{move.Box, move.Address}] = i
	}
	var held []holding
	for i, move := range r.Moves {
		if h := (holding{move.Box, move.Address}); move.Gained && latest[h] == i {
			held = append(held, h)
		}
	}
	return held
}

// Holders returns the boxes that hold any virtual address at the record's end, sorted.
func (r Record) Holders() []string {
	var boxes []string
	for _, h := range r.held() {
		boxes = append(boxes, h.box)
	}
	slices.Sort(boxes)
	return slices.Compact(boxes)
}

// Since returns the moves from a moment on, such as the Taken of an earlier record.
func (r Record) Since(start time.Time) []Move {
	return slices.DeleteFunc(slices.Clone(r.Moves), func(m Move) bool { return m.At.Before(start) })
}

// Overlaps returns every overlap that began at or after start, however short. The zero time gives all.
func (r Record) Overlaps(start time.Time) []Overlap {
	var overlaps []Overlap
	holders := map[netip.Addr][]string{}
	began := map[netip.Addr]time.Time{}
	end := func(address netip.Addr, at time.Time, ongoing bool) {
		if !began[address].Before(start) {
			overlaps = append(overlaps, Overlap{address, slices.Clone(holders[address]), at.Sub(began[address]), ongoing})
		}
		delete(began, address)
	}
	for _, move := range r.Moves {
		address := move.Address
		if move.Gained {
			if holders[address] = append(holders[address], move.Box); len(holders[address]) == 2 {
				began[address] = move.At
			}
			continue
		}
		if len(holders[address]) == 2 {
			end(address, move.At, false)
		}
		holders[address] = slices.DeleteFunc(holders[address], func(box string) bool { return box == move.Box })
	}
	for _, address := range slices.SortedFunc(maps.Keys(began), netip.Addr.Compare) {
		end(address, r.Taken, true)
	}
	return overlaps
}

// String lists the moves, one a line.
func (r Record) String() string {
	var out strings.Builder
	for _, move := range r.Moves {
		verb := "lost"
		if move.Gained {
			verb = "gained"
		}
		fmt.Fprintf(&out, "%s %s %s %s\n", move.At.Format("15:04:05.000000"), move.Box, verb, move.Address)
	}
	return out.String()
}
