package keys

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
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

// Advice returns what is wrong with the ownership of a key file that Read
// accepts, if an agent is to run under this account; or nil.
func (a Account) Advice(path string) *Error {
	info, err := os.Stat(path)
	if err != nil {
		return nil // Read reports it
	}
	stat, known := info.Sys().(*syscall.Stat_t)
	mend := fmt.Sprintf("chown %s %s && chmod 600 %[2]s", AgentUser, path)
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
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err := fill(f, lines); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// Replace is Create for a file that may exist. A reader sees the whole old
// file or the whole new one.
func Replace(path string, lines ...string) error {
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	if err = fill(f, lines); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return nil
}

// fill gives f its owner and content, and closes it.
func fill(f *os.File, lines []string) (err error) {
	defer func() { err = errors.Join(err, f.Close()) }()
	if agent, exists := PackagedAgent(); exists && os.Geteuid() == 0 {
		// EINVAL: this is root in a user namespace that has no such user.
		if err := f.Chown(agent.UID, agent.GID); err != nil && !errors.Is(err, syscall.EINVAL) {
			return err
		}
	}
	if _, err := f.WriteString(strings.Join(lines, "\n") + "\n"); err != nil {
		return err
	}
	return f.Sync()
}
