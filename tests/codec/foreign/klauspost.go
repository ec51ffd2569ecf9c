// Usage: klauspost default|cauchy|xor K M. Reads the data shards, and writes the parity shards.
package main

import (
	"bytes"
	"io"
	"os"
	"strconv"

	"github.com/klauspost/reedsolomon"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func main() {
	options := map[string][]reedsolomon.Option{
		"cauchy": {reedsolomon.WithCauchyMatrix()},
		"xor":    {reedsolomon.WithFastOneParityMatrix()},
	}[os.Args[1]]
	k, m := must(strconv.Atoi(os.Args[2])), must(strconv.Atoi(os.Args[3]))
	encoder := must(reedsolomon.New(k, m, options...))
	shards := must(encoder.Split(must(io.ReadAll(os.Stdin))))
	must(0, encoder.Encode(shards))
	must(os.Stdout.Write(bytes.Join(shards[k:], nil)))
}
