package cli

import (
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/sys/text"
)

// page collects output for a person. Everything on it has been through
// text.Safe, so whatever a user or a peer wrote stays text.
type page struct{ lines []string }

func (p *page) line(line string) {
	p.lines = append(p.lines, strings.TrimRight(text.Safe(line), " "))
}

func (p *page) linef(format string, args ...any) { p.line(fmt.Sprintf(format, args...)) }

// gap adds an empty line, unless the page is empty.
func (p *page) gap() {
	if n := len(p.lines); n > 0 && p.lines[n-1] != "" {
		p.line("")
	}
}

// list adds a heading with its items, or nothing if there are none.
func (p *page) list(heading string, items []string) {
	if len(items) == 0 {
		return
	}
	p.gap()
	p.line(heading)
	for _, item := range items {
		p.line("  - " + item)
	}
}

// table adds rows with their columns aligned.
func (p *page) table(rows [][]string) {
	const gutter = 3
	var widths []int
	width := func(cell string) int { return utf8.RuneCountInString(text.Safe(cell)) }
	for _, row := range rows {
		for i, cell := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], width(cell))
		}
	}
	for _, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			line.WriteString(cell + strings.Repeat(" ", widths[i]-width(cell)+gutter))
		}
		p.line(line.String())
	}
}

func (p *page) String() string {
	if len(p.lines) == 0 {
		return ""
	}
	return strings.Join(p.lines, "\n") + "\n"
}

func (p *page) writeTo(w io.Writer) error {
	_, err := io.WriteString(w, p.String())
	return err
}

// span gives a length of time as precisely as a person wants it.
func span(seconds client.Seconds) string {
	const day = 24 * time.Hour
	two := func(big time.Duration, bigUnit string, small time.Duration, smallUnit string) string {
		if small == 0 {
			return fmt.Sprintf("%d %s", big, bigUnit)
		}
		return fmt.Sprintf("%d %s %d %s", big, bigUnit, small, smallUnit)
	}
	d := max(seconds.Duration(), 0).Round(time.Millisecond)
	if d < time.Second {
		return fmt.Sprintf("%d ms", d.Milliseconds())
	}
	switch d = d.Round(time.Second); {
	case d < time.Minute:
		return fmt.Sprintf("%d s", d/time.Second)
	case d < 10*time.Minute:
		return two(d/time.Minute, "min", d%time.Minute/time.Second, "s")
	}
	switch d = d.Round(time.Minute); {
	case d < time.Hour:
		return fmt.Sprintf("%d min", d/time.Minute)
	case d < day:
		return two(d/time.Hour, "h", d%time.Hour/time.Minute, "min")
	}
	return two(d/day, "d", d%day/time.Hour, "h")
}

// ago says when something last happened, if that is known.
func ago(age *client.Seconds) string {
	if age == nil {
		return "-"
	}
	return span(*age) + " ago"
}

// moment gives a time as the journal shows it: local, to the millisecond.
func moment(t time.Time) string { return t.Local().Format("2006-01-02 15:04:05.000") }

func size(bytes int64) string {
	switch {
	case bytes < 1<<10:
		return fmt.Sprintf("%d B", bytes)
	case bytes < 1<<20:
		return fmt.Sprintf("%.1f KiB", float64(bytes)/(1<<10))
	}
	return fmt.Sprintf("%.1f MiB", float64(bytes)/(1<<20))
}

// counted puts a number before a noun whose plural ends in s.
func counted[N int | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func either(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}
