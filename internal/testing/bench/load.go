package bench

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

const (
	spinnersPerCore = 4
	writers         = 2

	spinner = "while :; do :; done"
	// A writer overwrites one file of 64 MiB, so that the disk is kept busy and never filled.
	writer = `while dd if=/dev/zero of="$$" bs=1M count=64 conv=fsync,notrunc status=none; do :; done`
)

// load is how busy the machine was in fact.
type load struct {
	cores        int     // that bore it
	busy, spared float64 // shares of those cores, and of the spared one
	writeRate    float64 // bytes a second
}

// saturate keeps the loaded cores busy, and the disk that the labs are on, while during runs.
func saturate(on cores, during func()) (_ load, err error) {
	dir, err := diskDirectory()
	if err != nil {
		return load{}, err
	}
	// The namespace is there to find the processes by, children included.
	pen, err := lab.NewNamespace()
	if err != nil {
		return load{}, err
	}
	var started []*lab.Cmd
	defer func() {
		err = errors.Join(err, pen.Close(), os.RemoveAll(dir))
		for _, cmd := range started {
			if _ = cmd.Wait(); cmd.ProcessState.Exited() {
				err = errors.Join(err, fmt.Errorf("the load ended early: %s", cmd))
			}
		}
	}()
	for _, script := range slices.Concat(slices.Repeat([]string{writer}, writers), slices.Repeat([]string{spinner}, spinnersPerCore*on.loaded.Count())) {
		cmd := pen.Command("sh", "-c", script)
		// The scheduler may share the cores out by session, and each daemon has one of its own.
		cmd.Dir, cmd.Stderr, cmd.SysProcAttr = dir, os.Stderr, &syscall.SysProcAttr{Setsid: true}
		if err := cmd.Start(); err != nil {
			return load{}, err
		}
		started = append(started, cmd)
	}
	if err := confine(pen, on.loaded); err != nil {
		return load{}, err
	}
	return observeLoad(on, started[:writers], during)
}

func diskDirectory() (string, error) {
	dir, err := lab.TempDir()
	if err != nil {
		return "", err
	}
	var fs unix.Statfs_t
	if err := unix.Statfs(dir, &fs); err != nil {
		return "", err
	}
	if fs.Type == unix.TMPFS_MAGIC {
		return "", errors.New("the temporary directory is in memory, so there is no disk to saturate; set TMPDIR=/var/tmp")
	}
	return dir, nil
}

func observeLoad(on cores, writing []*lab.Cmd, during func()) (load, error) {
	proc, err := procfs.NewDefaultFS()
	if err != nil {
		return load{}, err
	}
	before, err := proc.Stat()
	began := time.Now()
	during()
	after, afterErr := proc.Stat()
	seconds := time.Since(began).Seconds()
	if err := errors.Join(err, afterErr); err != nil {
		return load{}, err
	}
	seen := load{cores: on.loaded.Count()}
	for core, now := range after.CPU {
		busy := 1 - (now.Idle+now.Iowait-before.CPU[core].Idle-before.CPU[core].Iowait)/seconds
		if on.loaded.IsSet(int(core)) {
			seen.busy += busy / float64(seen.cores)
		} else if on.spared.IsSet(int(core)) {
			seen.spared = busy
		}
	}
	for _, cmd := range writing {
		shell, err := proc.Proc(cmd.Process.Pid)
		if err != nil {
			return load{}, err
		}
		io, err := shell.IO() // It includes the children that have ended.
		if err != nil {
			return load{}, err
		}
		seen.writeRate += float64(io.WChar) / seconds
	}
	return seen, nil
}
