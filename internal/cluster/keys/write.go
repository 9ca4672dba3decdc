package keys

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/user"
	"strconv"
	"strings"
	"syscall"

	"github.com/regent/regent/internal/config/textfile"
)

// AgentUser is the user and the group that the packaged agent runs as.
// Operators are members of the group, so keys belong to the user alone.
const AgentUser = "regent"

// Account is a user and its primary group.
type Account struct{ UID, GID int }

// PackagedAgent returns the account of AgentUser, if this box has one.
func PackagedAgent() (Account, bool) {
	u, err := user.Lookup(AgentUser)
	if err != nil {
		return Account{}, false
	}
	uid, uidErr := strconv.Atoi(u.Uid)
	gid, gidErr := strconv.Atoi(u.Gid)
	return Account{UID: uid, GID: gid}, uidErr == nil && gidErr == nil
}

// OwnerCommand returns the shell command that makes a key file the packaged
// agent's alone.
func OwnerCommand(path string) string {
	return fmt.Sprintf("chown %s %s && chmod 600 %[2]s", AgentUser, textfile.ShellPath(path))
}

// Advice returns what is wrong with the ownership of a key file that Read
// accepts, if an agent is to run under this account; or nil.
func (a Account) Advice(path string) *Error {
	info, err := os.Stat(path)
	if err != nil {
		return nil // Read reports it
	}
	stat, known := info.Sys().(*syscall.Stat_t)
	mend := OwnerCommand(path)
	switch {
	case !known:
		return nil
	case int(stat.Gid) == a.GID && info.Mode()&0o040 != 0:
		return &Error{Path: path, Problem: "operators in the group " + AgentUser + " can read it", Mend: mend}
	case int(stat.Uid) != a.UID:
		return &Error{Path: path, Problem: "the packaged agent runs as the user " + AgentUser + ", which cannot read it", Mend: mend}
	}
	return nil
}

// Create writes a new key file with mode 0600, and fails with fs.ErrExist if
// there is one. Root's files go to AgentUser where that user exists.
func Create(path string, lines ...string) error {
	return textfile.Create(path, strings.Join(lines, "\n")+"\n", giveToAgent)
}

// Replace is Create for a file that may exist. A reader sees the whole old
// file or the whole new one.
func Replace(path string, lines ...string) error {
	temporary := path + "." + rand.Text()
	if err := Create(temporary, lines...); err != nil {
		return err
	}
	if err := os.Rename(temporary, path); err != nil {
		return errors.Join(err, os.Remove(temporary))
	}
	return nil
}

func giveToAgent(f *os.File) error {
	agent, exists := PackagedAgent()
	if !exists || os.Geteuid() != 0 {
		return nil
	}
	// EINVAL: this is root in a user namespace that has no such user.
	if err := f.Chown(agent.UID, agent.GID); !errors.Is(err, syscall.EINVAL) {
		return err
	}
	return nil
}
