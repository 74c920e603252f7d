cmake_minimum_required(VERSION 3.26)
project(flowrtt LANGUAGES C)

option(FLOWRTT_WERROR "Treat warnings as errors" OFF)
set(warnings -Wall -Wextra $<$<BOOL:${FLOWRTT_WERROR}>:-Werror>)
set(CMAKE_C_STANDARD 17)

find_package(Python REQUIRED COMPONENTS Interpreter Development.SABIModule)
find_program(CLANG clang)
find_path(LIBBPF_INCLUDE bpf/bpf_helpers.h)
if(NOT CLANG OR NOT LIBBPF_INCLUDE)
  message(FATAL_ERROR "Building flowrtt needs clang and libbpf's headers. "
                      "On Debian or Ubuntu: apt install clang libbpf-dev")
endif()

# The eBPF objects: the data plane, for kernels with and without BTF, and the benchmarks' packet source.
file(GLOB ebpf_sources CONFIGURE_DEPENDS dataplane/core/*.h dataplane/ebpf/*)
set(object_names flowrtt.bpf flowrtt-without-btf.bpf generator.bpf)
set(object_sources dataplane/ebpf/flowrtt.bpf.c dataplane/ebpf/flowrtt.bpf.c testbed/generator/generator.bpf.c)
foreach(name source IN ZIP_LISTS object_names object_sources)
  add_custom_command(
    OUTPUT ${name}.o
    COMMAND ${CLANG} -target bpf -mcpu=v3 -O2 -g -ffreestanding ${warnings}
            -DSTORES_STAY_IN_ORDER=$<STREQUAL:${CMAKE_SYSTEM_PROCESSOR},x86_64>
            -DKERNEL_HAS_BTF=$<STREQUAL:${name},flowrtt.bpf>
            -fdebug-prefix-map=${CMAKE_SOURCE_DIR}=. -fdebug-compilation-dir=.
            -idirafter ${LIBBPF_INCLUDE} -idirafter /usr/include/${CMAKE_LIBRARY_ARCHITECTURE}
            -c ${CMAKE_SOURCE_DIR}/${source} -o ${name}.o
    DEPENDS ${source} ${ebpf_sources}
    COMMAND_EXPAND_LISTS)
  add_custom_target(${name} ALL DEPENDS ${name}.o)
  install(FILES ${CMAKE_BINARY_DIR}/${name}.o DESTINATION flowrtt)
endforeach()

# The Python extension: the native data plane, the collector and the estimators' loops.
set(interfaces
    dataplane/core/abi.h
    dataplane/native/native.h
    controlplane/flowrtt/records/rows.h
    controlplane/flowrtt/collector/collector.h
    controlplane/flowrtt/dataplanes/ebpf/rings.h
    controlplane/flowrtt/diagnosis/ledger/interface.h
    controlplane/flowrtt/export/formats/bulk.h
    controlplane/flowrtt/one_way/published/spectrum/spectrum.h
    controlplane/flowrtt/one_way/tracker/interface.h)
list(TRANSFORM interfaces PREPEND ${CMAKE_SOURCE_DIR}/)
add_custom_command(
  OUTPUT bindings.c
  COMMAND Python::Interpreter ${CMAKE_SOURCE_DIR}/scripts/bind.py bindings.c ${interfaces}
  DEPENDS scripts/bind.py ${interfaces})
add_custom_command(
  OUTPUT _native.pyi
  COMMAND Python::Interpreter -B ${CMAKE_SOURCE_DIR}/scripts/write_stub.py _native.pyi ${interfaces}
  DEPENDS scripts/bind.py scripts/write_stub.py ${interfaces})
add_custom_target(stub ALL DEPENDS _native.pyi)
install(FILES ${CMAKE_BINARY_DIR}/_native.pyi DESTINATION flowrtt)
file(GLOB_RECURSE native_sources CONFIGURE_DEPENDS dataplane/native/*.c controlplane/flowrtt/*.c)
set_source_files_properties(${native_sources} PROPERTIES COMPILE_OPTIONS "${warnings}")
python_add_library(_native MODULE USE_SABI 3.11 WITH_SOABI bindings.c ${native_sources})
target_include_directories(_native PRIVATE dataplane controlplane/flowrtt)
target_compile_definitions(_native PRIVATE _GNU_SOURCE)
target_compile_options(_native PRIVATE -fvisibility=hidden -fopenmp-simd -fno-math-errno -ffp-contract=fast)
include(CheckIPOSupported)
check_ipo_supported(RESULT has_ipo)
set_property(TARGET _native PROPERTY INTERPROCEDURAL_OPTIMIZATION ${has_ipo})
target_link_libraries(_native PRIVATE m)
install(TARGETS _native DESTINATION flowrtt)

# The P4 program ships as source, for the user's p4c.
install(DIRECTORY dataplane/p4/ DESTINATION flowrtt/p4src)

# The API's schema. Clients know it by this name through reflection, wherever the file lies.
set(schema flowrtt/api/v1/flowrtt.proto)
set(schema_folder ${CMAKE_SOURCE_DIR}/controlplane/flowrtt/export/api)
add_custom_command(
  OUTPUT flowrtt.protoset
  COMMAND Python::Interpreter -m grpc_tools.protoc -Iflowrtt/api=${schema_folder}
          --include_source_info --descriptor_set_out=flowrtt.protoset ${schema}
  DEPENDS ${schema_folder}/v1/flowrtt.proto)
add_custom_target(schema ALL DEPENDS flowrtt.protoset)
install(FILES ${CMAKE_BINARY_DIR}/flowrtt.protoset DESTINATION flowrtt)

# The report's plotting library.
set(plotly ${CMAKE_BINARY_DIR}/plotly.min.js.gz ${CMAKE_BINARY_DIR}/plotly.LICENSE.txt)
add_custom_command(
  OUTPUT ${plotly}
  COMMAND Python::Interpreter ${CMAKE_SOURCE_DIR}/scripts/pack_plotly.py ${plotly}
  DEPENDS scripts/pack_plotly.py)
add_custom_target(plotly ALL DEPENDS ${plotly})
install(FILES ${plotly} DESTINATION flowrtt)

# The testbed's link emulator.
file(GLOB emulator_sources CONFIGURE_DEPENDS testbed/emulator/*.c)
add_executable(link-emulator ${emulator_sources})
target_compile_definitions(link-emulator PRIVATE _GNU_SOURCE)
target_compile_options(link-emulator PRIVATE ${warnings})
target_link_libraries(link-emulator PRIVATE m)
install(TARGETS link-emulator DESTINATION flowrtt)
