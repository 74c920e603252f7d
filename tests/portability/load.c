/* Loads a library as Python loads an extension, and runs its `exercise`. musl's loader refuses
 * some things that glibc's allows, and only a library that is loaded late shows that.
 */
#include <dlfcn.h>
#include <stdio.h>

int main(int count, char **arguments)
{
    void *library = count > 1 ? dlopen(arguments[1], RTLD_NOW) : NULL;
    int (*exercise)(char **) = library ? dlsym(library, "exercise") : NULL;
    if (exercise)
        return exercise(arguments + 2);
    fprintf(stderr, "%s\n", dlerror());
    return 1;
}
