package role

import (
	"time"

	"github.com/regent/regent/internal/role/hooks"
	"github.com/regent/regent/internal/role/resource"
)

// A notice is a hook that nothing waits for: after_standby and on_fault. Each
// has a queue of its own, so that it runs beside everything but itself.

// noticeLimit keeps a slow hook from telling, much later, of each of many flaps.
const noticeLimit = 8

// Fault runs on_fault. The role is the one that the box has as the fault is found.
func (r *Role) Fault(as hooks.Role, t Term) {
	r.inKernelQueue(r.complain, func() {
		r.notice(&r.faultNotices, r.cfg.plan().Hook(resource.OnFault, r.cfg.Hooks.OnFault, as, t))
	})
}

func (r *Role) notice(q *queue, hook resource.Hook) {
	if len(hook.Argv) == 0 {
		return
	}
	if !q.add(noticeLimit, func() { _ = r.record(subject(hook.Name), hook.Run(r.open, r.means.Logger)) }) {
		r.log.Warn("Hook " + string(hook.Name) + " is left out this time, because its earlier runs have not ended.")
	}
}

// AwaitNotices lets after_standby and on_fault finish, which Close would not.
func (r *Role) AwaitNotices(patience time.Duration) {
	impatient := time.After(patience)
	for _, q := range []*queue{&r.kernel, &r.standbyNotices, &r.faultNotices} {
		select {
		case <-q.idle():
		case <-impatient:
			return
		}
	}
}
