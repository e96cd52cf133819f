/* A thermostat for an Arduino Uno: the controller of heater.py.
 *
 * At 115200 baud it reads "T 5998" (hundredths of a degree) and answers "P 50" (percent of power).
 * The LED on pin 13 is lit while it heats. To put it on a board:
 *
 *     avr-gcc -mmcu=atmega328p -Os -o heater.elf heater_firmware.c
 *     avrdude -c arduino -p m328p -P /dev/ttyACM0 -U flash:w:heater.elf
 */
#include <avr/io.h>
#include <stdint.h>
#include <stdlib.h>

#define TARGET 6000
#define FULL_DEMAND 25000

static char receive(void) {
    loop_until_bit_is_set(UCSR0A, RXC0);
    return UDR0;
}

static void send(const char *text) {
    while (*text) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = *text++;
    }
}

static uint8_t power_for(int32_t reading) {
    static int32_t integral;
    int32_t error = TARGET - reading;
    int32_t demand = 25 * error + integral;
    if (demand < 0) return 0;
    if (demand > FULL_DEMAND) return 100;
    integral += error; /* only between the limits, so it does not wind up */
    return demand / (FULL_DEMAND / 100);
}

int main(void) {
    UCSR0A = _BV(U2X0);
    UBRR0 = 16; /* 115200 baud from 16 MHz, at double speed */
    UCSR0B = _BV(RXEN0) | _BV(TXEN0);
    DDRB = _BV(PB5);

    for (;;) {
        char line[10], digits[4], letter;
        uint8_t length = 0;
        while ((letter = receive()) != '\n')
            if (length < sizeof line - 1) line[length++] = letter;
        line[length] = '\0';
        if (line[0] != 'T' || line[1] != ' ') continue;

        uint8_t power = power_for(atol(line + 2));
        PORTB = power ? _BV(PB5) : 0;
        send("P ");
        send(utoa(power, digits, 10));
        send("\n");
    }
}
