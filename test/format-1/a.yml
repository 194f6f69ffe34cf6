1-1: { name: copy, in: l, run: cp ~I ~I.o, ~I: {}, out: ~I.o }
