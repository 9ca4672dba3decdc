package api

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/user"
	"slices"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/client"
)

// credentials are those that a process had when it connected.
type credentials struct {
	uid uint32
	// groups holds the primary group and the supplementary ones.
	groups []uint32
}

// admitted is the whole rule: root, the agent's own user, or the socket's group.
func (c credentials) admitted(agentUID, socketGID uint32) bool {
	return c.uid == 0 || c.uid == agentUID || slices.Contains(c.groups, socketGID)
}

// name is the user's name, or "uid N" for one that has none on this box.
func (c credentials) name() string {
	id := strconv.FormatUint(uint64(c.uid), 10)
	if account, err := user.LookupId(id); err == nil {
		return account.Username
	}
	return "uid " + id
}

type (
	connKey   struct{}
	callerKey struct{}
)

func withConn(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, conn)
}

func connOf(r *http.Request) *net.UnixConn {
	return r.Context().Value(connKey{}).(*net.UnixConn)
}

// author names the caller of a request that admit has let in.
func author(r *http.Request) string {
	return r.Context().Value(callerKey{}).(credentials).name()
}

// admit lets only permitted callers through. The socket's mode says the same,
// but modes get loosened, and a process may be privileged to ignore them.
func (s *Server) admit(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		caller, err := peerCredentials(connOf(r))
		if err == nil {
			err = s.authorize(caller)
		}
		if err != nil {
			writeError(w, err)
			return
		}
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), callerKey{}, caller)))
	})
}

// authorize reads the socket's group each time, so that chgrp takes effect at once.
func (s *Server) authorize(caller credentials) error {
	socket := unix.Stat_t{Gid: uint32(os.Getegid())}
	// The socket is gone while the server stops; it was made with our group.
	if err := unix.Stat(s.socket, &socket); err != nil && !errors.Is(err, unix.ENOENT) {
		return fmt.Errorf("read the group of %s: %w", s.socket, err)
	}
	if caller.admitted(uint32(os.Geteuid()), socket.Gid) {
		return nil
	}
	name, group := caller.name(), strconv.FormatUint(uint64(socket.Gid), 10)
	if known, err := user.LookupGroupId(group); err == nil {
		group = known.Name
	}
	s.logger.Warn(fmt.Sprintf("turned %s away from the socket: not root, and not in group %s", name, group), "by", name)
	return &client.Error{Code: client.ErrDenied, Message: fmt.Sprintf("permission denied to %s; run as root, or join group %s and log in again", name, group)}
}

func peerCredentials(conn *net.UnixConn) (credentials, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return credentials{}, err
	}
	var (
		peer              *unix.Ucred
		groups            []uint32
		credErr, groupErr error
	)
	err = raw.Control(func(fd uintptr) {
		peer, credErr = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
		groups, groupErr = peerGroups(fd)
	})
	if err = errors.Join(err, credErr, groupErr); err != nil {
		return credentials{}, fmt.Errorf("read the caller's credentials: %w", err)
	}
	return credentials{uid: peer.Uid, groups: append(groups, peer.Gid)}, nil
}

// peerGroups reads SO_PEERGROUPS, for which x/sys has no wrapper. Given too
// little room, the kernel says how much it needs. One older than 4.13 lacks the
// option, and then only the primary group counts.
func peerGroups(fd uintptr) ([]uint32, error) {
	const gidSize = 4
	groups := make([]uint32, 1)
	for range 2 {
		size := uint32(len(groups) * gidSize)
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_PEERGROUPS,
			uintptr(unsafe.Pointer(&groups[0])), uintptr(unsafe.Pointer(&size)), 0)
		switch errno {
		case 0:
			return groups[:size/gidSize], nil
		case unix.ERANGE:
			groups = make([]uint32, size/gidSize)
		case unix.ENOPROTOOPT:
			return nil, nil
		default:
			return nil, errno
		}
	}
	return nil, unix.ERANGE
}
