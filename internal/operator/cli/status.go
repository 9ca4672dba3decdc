package cli

import (
	"cmp"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/client"
)

// watchInterval matches the whole seconds in which status counts down.
const watchInterval = time.Second

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show who is active, and whether the standby could take over",
		Long: `Show who is active, whether each standby could take over and if not why, and the
links, checks, paths, vetoes and rig. What needs attention is in capitals.

The exit status is 0 whenever the agent answers, also if it reports problems.

With --all it shows every role of this box, and the exit status is 3 if one of
their agents does not answer.`,
	}
	watch := cmd.Flags().BoolP("watch", "w", false, "refresh every second until interrupted")
	addAllFlag(cmd, "show every agent on this box")
	return remoteCommand(cmd, readLimit, func(r *remote, _ []string) error {
		if *watch {
			return watchStatus(r)
		}
		if wantsAll(cmd) {
			return showAll(r, askAll(r, askStatus), renderStatuses)
		}
		status, err := askStatus(r)
		if err != nil {
			return err
		}
		return show(r, status, func(out *page, status client.Status) { renderStatus(out, r.agent.Instance, status) })
	})
}

func askStatus(r *remote) (client.Status, error) { return ask(r, r.client().Status) }

// renderStatuses begins with a line for each role, which is often all that is wanted.
func renderStatuses(out *page, answers []answer[client.Status]) {
	rows := [][]string{{"CLUSTER", "UNIT", "THIS BOX", "ACTIVE", "STANDBY", "VETOES", "PROBLEMS"}}
	for _, a := range answers {
		if a.err != nil {
			rows = append(rows, []string{a.cluster(), a.Instance.Unit(), either(a.unused(), "never started", "NO ANSWER")})
			continue
		}
		s := a.value
		var standbys []string
		for _, sup := range s.Supervisors {
			if sup.Name != s.Active && s.Role != client.RoleFollower {
				standbys = append(standbys, sup.Name+either(sup.Ready, " ready", " NOT READY"))
			}
		}
		vetoes := strings.Join(textsOf(s.Vetoes, func(v client.Veto) string { return v.Name }), ", ")
		rows = append(rows, []string{s.Cluster, a.Instance.Unit(), string(s.Role), cmp.Or(s.Active, "NOBODY"),
			cmp.Or(strings.Join(standbys, ", "), "-"), cmp.Or(vetoes, "-"), strconv.Itoa(len(s.Problems))})
	}
	out.table(rows)
	for _, a := range answers {
		if a.err == nil {
			out.gap()
			renderStatus(out, a.Instance, a.value)
		}
	}
}

// watchStatus carries on through a restart of the agent, which is just when
// somebody is watching. A terminal is redrawn; anything else gets each frame
// that differs from the last.
func watchStatus(r *remote) error {
	const homeAndClear = "\x1b[H\x1b[2J"
	ctx, out := r.cmd.Context(), r.cmd.OutOrStdout()
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for last := ""; ; {
		frame, err := statusFrame(r)
		if ctx.Err() != nil {
			return nil
		}
		switch {
		case err != nil:
		case *r.json:
			_, err = io.WriteString(out, frame)
		case isTerminal(out):
			_, err = io.WriteString(out, homeAndClear+time.Now().Format(time.DateTime)+"\n\n"+frame)
		case frame != last:
			_, err = io.WriteString(out, frame+"\n")
		}
		if err != nil {
			return err
		}
		last = frame
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return nil
		}
	}
}

// statusFrame returns the status as it is to be printed. While the agent is
// away it says so instead, on standard error if the frames are JSON.
func statusFrame(r *remote) (string, error) {
	var out page
	if wantsAll(r.cmd) {
		answers := askAll(r, askStatus)
		if *r.json {
			return encodeJSON(answers, "")
		}
		renderStatuses(&out, answers)
		return out.String(), nil
	}
	status, err := askStatus(r)
	switch {
	case err != nil && exitStatus(err) != exitUnreachable:
		return "", err
	case err != nil && *r.json:
		report(r.cmd.ErrOrStderr(), err)
	case err != nil:
		out.line(err.Error())
	case *r.json:
		return encodeJSON(status, "")
	default:
		renderStatus(&out, r.agent.Instance, status)
	}
	return out.String(), nil
}

// isTerminal says whether stream, a reader or a writer, is a terminal.
func isTerminal[S any](stream S) bool {
	file, ok := any(stream).(*os.File)
	if !ok {
		return false
	}
	_, err := unix.IoctlGetTermios(int(file.Fd()), unix.TCGETS)
	return err == nil
}
