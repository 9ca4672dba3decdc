package role

import (
	"fmt"
	"time"

	"github.com/regent/regent/internal/role/address"
	"github.com/regent/regent/internal/role/marker"
	"github.com/regent/regent/internal/role/resource"
)

const (
	// repairMerge lets addresses that went together come back before the hook runs.
	repairMerge = 20 * time.Millisecond
	// repairPause bounds the runs that a program which keeps removing an address can cause.
	repairPause = 5 * time.Second
)

// repaired restores the routes and runs on_active again after an address was put back, because the
// kernel dropped the routes through it, which on_active may have added.
func (r *Role) repaired(v address.Virtual) {
	r.routes.Wake()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.repairDue {
		return
	}
	r.repairDue = true
	time.AfterFunc(max(repairMerge, repairPause-time.Since(r.lastRepair)), func() {
		if r.open.Err() == nil {
			r.inKernelQueue(func(error) { r.beginRepair(false) }, func() { r.rerunOnActive(v) })
		}
	})
}

func (r *Role) rerunOnActive(v address.Virtual) {
	if r.phase < taken || r.hookDue || len(r.cfg.Hooks.OnActive) == 0 {
		r.beginRepair(false)
		return
	}
	if r.phase == taken { // The duties of an adopted role are held back.
		r.hookDue = true
		r.mark()
		r.beginRepair(false)
		return
	}
	t := r.term
	t.Reason = fmt.Sprintf("virtual address %s was missing, and has been put back", v)
	ctx, all, change := r.held, r.means.List(r.cfg.plan(), t), r.change
	isHook := func(name resource.Name) bool { return name == resource.Hooks }
	if !r.duties.add(queueLimit, func() {
		r.beginRepair(true)
		r.unlessChanged(change, func() { r.marker.Set(marker.Taken) })
		_ = r.startDuties(ctx, all, isHook) // A failure is logged, and listed as a problem.
		r.markStarted(ctx, change)
	}) {
		r.beginRepair(false)
	}
}

// beginRepair makes any later repair count as a new one.
func (r *Role) beginRepair(runsHook bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.repairDue = false
	if runsHook {
		r.lastRepair = time.Now()
	}
}

// bequeathRepair, called on closing down, leaves a run that is still due to the next agent.
func (r *Role) bequeathRepair() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.marker.Change(func(n *marker.Note) {
		if r.repairDue && n.State == marker.Started {
			n.State = marker.Taken
		}
	})
}
