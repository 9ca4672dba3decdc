package sim

import (
	"time"

	"github.com/regent/regent/internal/driver"
)

// command runs an operator's command. If it succeeds, done is called, if set.
func (b *box) command(request driver.Request, done func()) {
	if b.driver == nil || b.stopping {
		return
	}
	b.w.say(b, "* regent %T %+v", request, request)
	switch o := &b.w.oracle; r := request.(type) {
	case driver.Rig:
		o.forced = o.forced || r.Force
	case driver.Switchover:
		o.forced = o.forced || r.Force
	case driver.LiftVeto:
		o.vetoes[r.Name] = false
	}
	b.handle(driver.Commanded{Command: &driver.Command{Request: request, By: "root", Done: func(r driver.Result) {
		switch {
		case r.Err != nil:
			b.w.say(b, "refused: %v", r.Err)
			return
		case r.NotMoved != "":
			b.w.say(b, "the command failed: %s", r.NotMoved)
		case r.Ordered:
			b.w.say(b, "the command returns")
		}
		if done != nil {
			done()
		}
	}}})
}

// restart is `regent restart`.
func (b *box) restart() {
	d := b.driver
	b.command(driver.PrepareRestart{}, func() {
		b.w.after(10*time.Millisecond, func() {
			if d == b.driver {
				b.comeback = true
				b.stop()
			}
		})
	})
}
