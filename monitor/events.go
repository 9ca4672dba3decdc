package monitor

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/mdlayher/netlink"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// events is the socket on which the kernel announces changes to links.
type events struct {
	conn *netlink.Conn
}

func openEvents() (events, error) {
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, &netlink.Config{Groups: unix.RTMGRP_LINK})
	if err != nil {
		return events{}, fmt.Errorf("open a netlink socket for link events: %w", err)
	}
	return events{conn}, nil
}

// receive passes on events until the socket fails or is closed. It calls lost
// when some were dropped, and again when it has caught up: the kernel reports
// only the first drop, and goes on dropping until the queue is empty.
func (e events) receive(event func(linkMessage), lost func()) error {
	raw, err := e.conn.SyscallConn()
	if err != nil {
		return err
	}
	buffer := make([]byte, messageLimit)
	var (
		n       int
		readErr error
		overrun bool
	)
	read := func(fd uintptr) bool {
		n, readErr = unix.Read(int(fd), buffer)
		empty := errors.Is(readErr, unix.EAGAIN)
		if empty && overrun {
			overrun = false
			lost()
		}
		return !empty
	}
	for {
		switch err := raw.Read(read); {
		case err != nil:
			return err
		case errors.Is(readErr, unix.ENOBUFS):
			overrun = true
			lost()
		case readErr != nil:
			return readErr
		default:
			if m, err := decodeLink(buffer[:n]); err == nil {
				event(m)
			}
		}
	}
}

// admit has the kernel drop the events of all links but those with the given
// indexes and those that may have come to bear one of the absent names. A
// storm on other links then wakes nobody and overruns nothing.
func (e events) admit(indexes []int, absent []string) error {
	program, err := bpf.Assemble(eventFilter(indexes, absent))
	if err == nil && len(program) <= unix.BPF_MAXINSNS && e.conn.SetBPF(program) == nil {
		return nil
	}
	// The filter is too large for this kernel. It only saves work.
	if err := e.conn.RemoveBPF(); err != nil && !errors.Is(err, unix.ENOENT) {
		return fmt.Errorf("remove the outdated filter for link events: %w", err)
	}
	return nil
}

var (
	keepPacket = bpf.RetConstant{Val: messageLimit}
	dropPacket = bpf.RetConstant{Val: 0}
)

// eventFilter builds admit's program. Every match has its own return, because
// a conditional jump reaches only 255 instructions. Loads are big-endian.
func eventFilter(indexes []int, absent []string) []bpf.Instruction {
	program := []bpf.Instruction{bpf.LoadAbsolute{Off: offsetIndex, Size: 4}}
	for _, index := range indexes {
		loaded := binary.BigEndian.Uint32(native.AppendUint32(nil, uint32(index)))
		program = append(program, bpf.JumpIf{Cond: bpf.JumpEqual, Val: loaded, SkipFalse: 1}, keepPacket)
	}
	if len(absent) == 0 {
		return append(program, dropPacket)
	}
	// A filter cannot loop over altnames, so any link that has some passes.
	program = append(program, findAttribute(unix.IFLA_PROP_LIST)...)
	program = append(program, bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0, SkipTrue: 1}, keepPacket)
	program = append(program, findAttribute(unix.IFLA_IFNAME)...)
	program = append(program, bpf.TAX{})
	for _, name := range absent {
		if len(name) >= unix.IFNAMSIZ {
			continue
		}
		padded := appendName(nil, name)
		for at := 0; at < len(padded); at += 4 {
			rest := uint8((len(padded)-at)/4*2 - 1) // of this name's instructions
			program = append(program,
				bpf.LoadIndirect{Off: uint32(unix.SizeofNlAttr + at), Size: 4},
				bpf.JumpIf{Cond: bpf.JumpEqual, Val: binary.BigEndian.Uint32(padded[at:]), SkipFalse: rest})
		}
		program = append(program, keepPacket)
	}
	return append(program, dropPacket)
}

// findAttribute loads the offset of an attribute, or 0 if there is none.
func findAttribute(kind uint32) []bpf.Instruction {
	return []bpf.Instruction{
		bpf.LoadConstant{Dst: bpf.RegA, Val: offsetAttributes},
		bpf.LoadConstant{Dst: bpf.RegX, Val: kind},
		bpf.LoadExtension{Num: bpf.ExtNetlinkAttr},
	}
}
