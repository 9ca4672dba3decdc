package keepalived

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/operator/keepalived/vrrp"
)

// notifyLimit is the hooks' timeout. keepalived has none, and a script that restarts a service can outlast regent's default.
const notifyLimit = time.Minute

// stopReason matches the REGENT_HOOK_REASON of a demotion that the agent's own stop has caused.
const stopReason = `*"$REGENT_HOOK_NODE is stopping"*`

// hooks uses none that a successor waits for, as nobody waits for a notify script.
func (t translation) hooks() {
	add := func(key string, c command) {
		if c.args != nil || c.script != "" {
			t.draft.hooks = append(t.draft.hooks, c.field(key))
		}
	}
	add("on_active", t.notifies(vrrp.Master, "hooks.on_active"))
	demoted := t.notifies(vrrp.Backup, "hooks.after_standby")
	// To regent, the stop of an active is a demotion. Only a script of its own is worth telling the two apart.
	if slices.ContainsFunc(t.role.Watches(), func(w *vrrp.Watch) bool { _, given := notifyOf(w, vrrp.Stop); return given }) {
		if stopped := t.notifies(vrrp.Stop, "hooks.after_standby"); stopped.shell() != demoted.shell() {
			demoted = command{script: "case $REGENT_HOOK_REASON in (" + stopReason + ") " + stopped.shell() + ";; (*) " + demoted.shell() + ";; esac"}
		}
	}
	add("after_standby", demoted)
	add("on_fault", t.notifies(vrrp.Fault, "hooks.on_fault"))
}

// notifies returns one command for all the scripts that keepalived starts on entering a state.
func (t translation) notifies(entered vrrp.State, hook string) command {
	var commands []command
	for _, w := range t.role.Watches() {
		for _, state := range []vrrp.State{entered, vrrp.AnyState} {
			n, given := notifyOf(w, state)
			if !given {
				continue
			}
			c, ok := t.command(n.Script, false)
			if !ok {
				continue
			}
			if c = c.as(t.userOf(n.Script)); state == vrrp.AnyState {
				c = t.withStateArguments(c, w, entered)
			}
			// The instances of a group often name the same script.
			if !slices.ContainsFunc(commands, func(other command) bool { return other.shell() == c.shell() }) {
				commands = append(commands, c)
			}
			t.note(n.At, report.Carried, "%s", hook)
			if entered == vrrp.Backup && state == vrrp.AnyState {
				t.note(n.At, report.Differs, "three hooks run it; it is told BACKUP after every demotion, also for a fault, and not when a box starts as the standby")
			} else if entered == vrrp.Backup {
				t.note(n.At, report.Differs, "as %s, it runs after every demotion, also for a fault, and not when a box starts as the standby", hook)
			}
			if state == vrrp.Stop {
				t.note(n.At, report.Differs, "%s runs it when the active's agent stops, but not when a standby's does", hook)
			}
		}
	}
	return together(commands)
}

func notifyOf(w *vrrp.Watch, state vrrp.State) (vrrp.Notify, bool) {
	if i := slices.IndexFunc(w.Notifies, func(n vrrp.Notify) bool { return n.State == state }); i >= 0 {
		return w.Notifies[i], true
	}
	return vrrp.Notify{}, false
}

// together starts commands side by side, as keepalived does, so that none waits for another.
func together(commands []command) command {
	switch len(commands) {
	case 0:
		return command{}
	case 1:
		return commands[0]
	}
	var script strings.Builder
	for _, c := range commands {
		script.WriteString(c.shell() + " & ")
	}
	return command{script: script.String() + "wait"}
}

// withStateArguments adds what keepalived tells a plain notify script: type, name, state and priority.
func (t translation) withStateArguments(c command, w *vrrp.Watch, state vrrp.State) command {
	kind, priority, same := "GROUP", "0", true
	if i := slices.IndexFunc(t.role.Instances, func(v *vrrp.Instance) bool { return w == &v.Watch }); i >= 0 {
		kind = "INSTANCE"
		priority, same = t.priorityArgument(i)
	}
	told := []string{kind, w.Name, string(state)}
	if same && c.args != nil {
		return command{args: slices.Concat(c.args, told, []string{priority})}
	}
	return command{script: c.shell() + " " + command{args: told}.shell() + " " + priority}
}

// priorityArgument returns the i-th instance's priority. If the boxes' files
// differ in it, that is shell code which picks it, so that one file still serves all.
func (t translation) priorityArgument(i int) (argument string, same bool) {
	own := t.role.Instances[i].Priority.Value
	choices, same := "", true
	for _, m := range t.cluster.members {
		priority := own
		if instances := t.cluster.roleOf(m).Instances; i < len(instances) {
			priority = instances[i].Priority.Value
		}
		choices, same = choices+"("+shellWord(m.name)+") echo "+strconv.Itoa(priority)+";; ", same && priority == own
	}
	if same {
		return strconv.Itoa(own), true
	}
	return "$(case $REGENT_HOOK_NODE in " + choices + "esac)", false
}
