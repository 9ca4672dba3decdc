package hooks

import (
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/regent/regent/internal/sys/text"
)

// prefix keeps a hook's variables apart from those that configure regent, so
// that a hook can call it.
const prefix = "REGENT_HOOK_"

// valueLimit keeps a long reason far below the size at which exec fails.
const valueLimit = 4096

// withheld are the variables with which a child could speak to systemd in the
// agent's name, or mistake the agent's descriptors for its own; and the cluster's
// key, which a hook that prints its environment would put in the log.
var withheld = []string{
	"NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID",
	"LISTEN_FDS", "LISTEN_PID", "LISTEN_FDNAMES",
	"REGENT_KEY",
}

// Role is the value of REGENT_HOOK_ROLE.
type Role string

// The roles that a hook can be told of.
const (
	Active   Role = "active"
	Standby  Role = "standby"
	Follower Role = "follower"
)

// Vars is what a hook is told.
type Vars struct {
	Node   string // this box
	Role   Role   // the role that this box has, or is about to take
	Active string // the active supervisor; empty if none is known
	Epoch  uint64
	Reason string
	Peer   string // whom to fence; set for the fence command only
}

// Environ returns the REGENT_HOOK_* variables. Each value is one line of
// bounded length with control characters made visible.
func (v Vars) Environ() []string {
	env := []string{
		prefix + "NODE=" + clean(v.Node),
		prefix + "ROLE=" + clean(string(v.Role)),
		prefix + "ACTIVE=" + clean(v.Active),
		prefix + "EPOCH=" + strconv.FormatUint(v.Epoch, 10),
		prefix + "REASON=" + clean(v.Reason),
	}
	if v.Peer != "" {
		env = append(env, prefix+"PEER="+clean(v.Peer))
	}
	return env
}

// Inherited returns the part of this process's environment that a child may
// see: not systemd's notify variables, nor those of a hook that started us.
func Inherited() []string {
	return slices.DeleteFunc(os.Environ(), func(pair string) bool {
		name, _, _ := strings.Cut(pair, "=")
		return strings.HasPrefix(name, prefix) || slices.Contains(withheld, name)
	})
}

func clean(value string) string {
	value = text.Safe(value)
	if len(value) > valueLimit {
		return strings.ToValidUTF8(value[:valueLimit], "") + "..."
	}
	return value
}
