package bench

import (
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

// figure writes a number with commas, and with no more decimals than three significant digits need.
func figure(value float64) string {
	decimals := 0
	for limit := 100.0; value < limit && decimals < 2; limit /= 10 {
		decimals++
	}
	text := message.NewPrinter(language.English).Sprintf("%."+strconv.Itoa(decimals)+"f", value)
	if decimals > 0 {
		text = strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
	}
	return text
}

func inMilliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func milliseconds(d time.Duration) string { return figure(inMilliseconds(d)) + " ms" }

func mebibytes(bytes uint64) string { return figure(float64(bytes)/mebibyte) + " MiB" }

func percent(share float64) string { return figure(share*100) + "%" }

// ratio writes a small ratio as a fraction, which is easier to read than its decimals.
func ratio(times float64) string {
	if times > 0 && times < 0.5 {
		return "1/" + figure(1/times)
	}
	return figure(times) + "×"
}
