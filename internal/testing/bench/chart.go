package bench

import (
	"fmt"
	"html"
	"math"
	"strings"
	"time"
)

// The chart's measures, in pixels.
const (
	chartWidth  = 880
	chartMargin = 16
	plotTop     = 72
	plotLeft    = 220
	decadeWidth = 108
	rowHeight   = 20
)

// The axis runs from 0.1 ms to 10 s.
const firstDecade, lastDecade = -1, 4

// Told apart with any colour vision.
const regentColour, keepalivedColour, floorColour, gridColour = "#0072b2", "#d55e00", "#555555", "#dddddd"

func chartX(d time.Duration) float64 {
	return plotLeft + decadeWidth*(min(max(math.Log10(inMilliseconds(d)), firstDecade), lastDecade)-firstDecade)
}

// Chart draws the outages as SVG, or returns "" if none was measured. They span four decades, so the
// axis is logarithmic, and the marks are dots: on such an axis the length of a bar means nothing.
func (r *Results) Chart() string {
	var rows strings.Builder
	var previous *fault
	y := plotTop
	for _, c := range r.plan.cells() {
		s, ok := r.measured(c)
		if !ok {
			continue
		}
		if c.fault != previous {
			previous, y = c.fault, y+rowHeight*3/2
			drawText(&rows, chartMargin, y, `font-weight="bold"`, c.fault.title)
		}
		y += rowHeight
		drawSeries(&rows, y, c.contender, s)
	}
	if previous == nil {
		return ""
	}
	var out strings.Builder
	fmt.Fprintf(&out, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="12">`+"\n"+
		`<rect width="%[1]d" height="%[2]d" fill="white"/>`+"\n", chartWidth, y+rowHeight+chartMargin)
	drawText(&out, chartMargin, chartMargin+4, `font-size="15" font-weight="bold"`, "The outage that a client sees")
	drawText(&out, chartMargin, chartMargin+22, `fill="#555555"`, "A small dot is one run, and the ring is the median. Further left is better.")
	for decade := firstDecade; decade <= lastDecade; decade++ {
		mark := time.Duration(math.Pow10(decade) * float64(time.Millisecond))
		x := chartX(mark)
		fmt.Fprintf(&out, `<line x1="%.1f" y1="%d" x2="%.1[1]f" y2="%[3]d" stroke="%[4]s"/>`+"\n", x, plotTop+4, y+rowHeight, gridColour)
		drawText(&out, x, plotTop-8, `text-anchor="middle" fill="#555555"`, milliseconds(mark))
	}
	return out.String() + rows.String() + "</svg>\n"
}

func drawSeries(out *strings.Builder, y int, c *contender, s *series) {
	colour := regentColour
	if c.isKeepalived() {
		colour = keepalivedColour
	} else if c == floor {
		colour = floorColour
	}
	drawText(out, 2*chartMargin, y, `fill="`+colour+`"`, c.name)
	outages := s.sorted()
	for _, outage := range outages {
		fmt.Fprintf(out, `<circle cx="%.1f" cy="%d" r="2" fill="%s" fill-opacity="0.5"/>`+"\n", chartX(outage), y, colour)
	}
	fmt.Fprintf(out, `<circle cx="%.1f" cy="%d" r="6" fill="none" stroke="%s" stroke-width="2"/>`+"\n", chartX(s.median()), y, colour)
	label := milliseconds(s.median())
	if _, worst := s.twoHolders(); worst.unresolved {
		label += ", but two boxes keep the address"
	}
	drawText(out, chartX(outages[len(outages)-1])+12, y, "", label)
}

// drawText writes a line whose middle is at y.
func drawText(out *strings.Builder, x float64, y int, attributes, text string) {
	const baseline = 4
	fmt.Fprintf(out, `<text x="%.1f" y="%d" %s>%s</text>`+"\n", x, y+baseline, attributes, html.EscapeString(text))
}
